namespace Angelfish.Simulation;

/// <summary>A log in memory. A record's position is its number, counted from 1.</summary>
internal sealed class VirtualLog : IOutputLog
{
    private readonly List<(RecordKind Kind, byte[] Bytes)> _records = [];
    private readonly Dictionary<(RecordKind, long), LogPosition> _byCommit = [];

    public IReadOnlyList<(RecordKind Kind, byte[] Bytes)> Records => _records;

    public LogPosition End => new(_records.Count + 1);

    public LogPosition DurableEnd { get; set; } = new(1);

    public bool IsDurable(LogPosition position) => position.Value < DurableEnd.Value;

    public LogPosition Append(RecordKind kind, byte[] record)
    {
        if (kind is RecordKind.Output or RecordKind.Checkpoint)
            _byCommit[(kind, BitConverter.ToInt64(record))] = End;
        _records.Add((kind, record));
        return new LogPosition(_records.Count);
    }

    public ArraySegment<byte> ReadMessage(LogPosition position) =>
        Read(position, out RecordKind kind)[Protocol.Records.MessageAt(kind)..];

    public OutputRecord ReadCommit(long index, List<OutputVertex> vertices)
    {
        var reader = new WireReader(Read(_byCommit[(RecordKind.Output, index)], out _));
        return OutputRecord.Read(ref reader, vertices);
    }

    public LogPosition FindCheckpoint(long commitIndex) =>
        _byCommit.TryGetValue((RecordKind.Checkpoint, commitIndex), out LogPosition at) && IsDurable(at) ? at : default;

    /// <summary>Keeps what was flushed, and any number of the records after it.</summary>
    public void Crash(Random random)
    {
        (RecordKind, byte[])[] kept = [.. _records.Take(random.Next((int)DurableEnd.Value - 1, _records.Count + 1))];
        _records.Clear();
        _byCommit.Clear();
        foreach ((RecordKind kind, byte[] record) in kept)
            Append(kind, record);
        DurableEnd = End;
    }

    public byte[] Read(LogPosition position, out RecordKind kind)
    {
        if (!IsDurable(position))
            throw new InvariantException($"record {position.Value} was used before it was durable");
        (kind, byte[] bytes) = _records[(int)position.Value - 1];
        return bytes;
    }
}
