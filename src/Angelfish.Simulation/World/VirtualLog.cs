namespace Angelfish.Simulation;

/// <summary>
/// A log in memory. A record's position is its number, counted from 1. Pruned records stay, for the checks alone.
/// </summary>
internal sealed class VirtualLog : IOutputLog
{
    private readonly List<(RecordKind Kind, byte[] Bytes)> _records = [];
    private readonly Dictionary<(RecordKind, long), LogPosition> _byCommit = [];
    private readonly List<(LogPosition At, SnapshotMark Mark)> _snapshots = [];

    public IReadOnlyList<(RecordKind Kind, byte[] Bytes)> Records => _records;

    public LogPosition End => new(_records.Count + 1);

    public LogPosition DurableEnd { get; set; } = new(1);

    /// <summary>The first record that has not been pruned.</summary>
    public LogPosition First { get; private set; } = new(1);

    public LogPosition ReplayStart => _snapshots.Count > 0 ? _snapshots[^1].At : new(1);

    public bool IsDurable(LogPosition position) => position.Value < DurableEnd.Value;

    public LogPosition Append(RecordKind kind, byte[] record)
    {
        var reader = new WireReader(record);
        if (Protocol.Records.IndexedAs(kind) is RecordKind column)
            _byCommit[(column, reader.Int64())] = End;
        else if (kind == RecordKind.Snapshot)
            _snapshots.Add((End, SnapshotMark.Read(ref reader)));
        _records.Add((kind, record));
        return new LogPosition(_records.Count);
    }

    public ArraySegment<byte> ReadMessage(LogPosition position) =>
        position.Value < First.Value ? [] : Read(position, out RecordKind kind)[Protocol.Records.MessageAt(kind)..];

    public ReadOnlySpan<byte> ReadCommit(RecordKind kind, long index) =>
        Find(kind, index) is { IsNone: false } at ? Read(at, out _) : default;

    public LogPosition FindCheckpoint(long commitIndex) => Find(RecordKind.Checkpoint, commitIndex);

    /// <summary>Whether the handover is durable here.</summary>
    public bool Holds(Handover handover) =>
        _records.FindIndex(record => record.Kind == RecordKind.Handover && record.Bytes.AsSpan().SequenceEqual(handover.Message))
            is >= 0 and int index && IsDurable(new LogPosition(index + 1));

    /// <summary>Prunes all that may be, as a retention of nothing would.</summary>
    public void Prune(Archive archive)
    {
        if (_snapshots.FindLastIndex(snapshot => IsDurable(snapshot.At)) is not (>= 0 and int latest))
            return;
        long limit = archive.LastPrunable(_snapshots[latest].Mark);
        if (_snapshots.FindLastIndex(latest, snapshot => snapshot.Mark.CommitIndex <= limit) is >= 0 and int index)
            First = new LogPosition(Math.Max(First.Value, _snapshots[index].At.OrEarlier(_snapshots[index].Mark.Oldest).Value));
    }

    /// <summary>Keeps what was flushed, and any number of the records after it.</summary>
    public void Crash(Random random) => CutTo(random.Next((int)DurableEnd.Value - 1, _records.Count + 1));

    /// <summary>Puts back the log as it was when it had this many records.</summary>
    public void Restore(int records)
    {
        CutTo(records);
        First = new LogPosition(1);
    }

    public byte[] Read(LogPosition position, out RecordKind kind)
    {
        if (!IsDurable(position) || position.Value < First.Value)
            throw new InvariantException($"record {position.Value} was used before it was durable, or after it was pruned");
        (kind, byte[] bytes) = _records[(int)position.Value - 1];
        return bytes;
    }

    private LogPosition Find(RecordKind kind, long commitIndex) =>
        _byCommit.TryGetValue((kind, commitIndex), out LogPosition at) && IsDurable(at) && at.Value >= First.Value ? at : default;

    private void CutTo(int records)
    {
        (RecordKind, byte[])[] kept = [.. _records.Take(records)];
        _records.Clear();
        _byCommit.Clear();
        _snapshots.Clear();
        foreach ((RecordKind kind, byte[] record) in kept)
            Append(kind, record);
        DurableEnd = End;
    }
}
