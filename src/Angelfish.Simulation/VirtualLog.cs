namespace Angelfish.Simulation;

/// <summary>A log in memory. A record's position is its number, counted from 1.</summary>
internal sealed class VirtualLog
{
    private readonly List<(RecordKind Kind, byte[] Bytes)> _records = [];

    public IReadOnlyList<(RecordKind Kind, byte[] Bytes)> Records => _records;

    public LogPosition End => new(_records.Count + 1);

    public LogPosition DurableEnd { get; set; } = new(1);

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        _records.Add((kind, [.. head, .. tail]));
        return new LogPosition(_records.Count);
    }

    /// <summary>The message that a record holds. Reading one that could still be lost is a fault of the caller.</summary>
    public byte[] MessageAt(LogPosition position)
    {
        if (position.Value >= DurableEnd.Value)
            throw new InvariantException($"record {position.Value} was used before it was durable");
        (RecordKind kind, byte[] bytes) = _records[(int)position.Value - 1];
        return bytes[Protocol.Records.MessageAt(kind)..];
    }

    /// <summary>Keeps what was flushed, and any number of the records after it.</summary>
    public void Crash(Random random)
    {
        int kept = random.Next((int)DurableEnd.Value - 1, _records.Count + 1);
        _records.RemoveRange(kept, _records.Count - kept);
        DurableEnd = End;
    }
}
