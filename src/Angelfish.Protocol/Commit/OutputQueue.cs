namespace Angelfish.Protocol;

/// <summary>Commits wait here, in order, until all their payloads are in the log. Nothing else waits for them.</summary>
internal sealed class OutputQueue(Context context)
{
    private readonly Deque<(OutputRecord Record, long PayloadsEnd)> _commits = new(context.ReservedVertices * 8);
    private readonly Deque<OutputPayload> _payloads = new(context.ReservedVertices * 8);
    private readonly WireWriter _record = new(32 * context.ReservedVertices);
    private long _payloadsTaken;
    private long _transactions;

    /// <summary>The last commit whose output record has been appended.</summary>
    public long Index { get; private set; }

    /// <summary>Adds a vertex to the next commit. Its position is none while its payload is missing.</summary>
    public void AddPayload(in OutputPayload payload)
    {
        if (payload.Count > 0)
            _payloads.Add(payload);
        _transactions += payload.Count;
    }

    public void AddCommit(CommitRecord commit, in Digest chainHash) =>
        _commits.Add((new OutputRecord(commit.Index, commit.Leader, chainHash, _transactions), _payloadsTaken + _payloads.Count));

    public void Fill(Slot slot, LogPosition at)
    {
        if (IndexOf(slot) is >= 0 and int index)
            _payloads[index] = _payloads[index] with { At = at };
    }

    public LogPosition Find(Slot slot) => IndexOf(slot) is >= 0 and int index ? _payloads[index].At : default;

    public void Step()
    {
        while (TryTake())
            context.Outbox.Output(_record.Written, context.Outbox.Append(RecordKind.Output, _record.Written));
    }

    public void Replay(ReadOnlySpan<byte> record, LogPosition at)
    {
        if (!TryTake() || !_record.Written.SequenceEqual(record))
            throw new InvalidDataException($"the output record after commit {Index} does not follow from the records before it");
        context.Outbox.Output(record, at);
    }

    private bool TryTake()
    {
        if (_commits.Count == 0)
            return false;
        int count = (int)(_commits[0].PayloadsEnd - _payloadsTaken);
        for (int i = 0; i < count; i++)
        {
            if (_payloads[i].At.IsNone)
                return false;
        }
        OutputRecord record = _commits.TakeFirst().Record;
        record.Write(_record);
        for (int i = 0; i < count; i++)
            _payloads.TakeFirst().Write(_record);
        _payloadsTaken += count;
        Index = record.Index;
        return true;
    }

    private int IndexOf(Slot slot)
    {
        for (int index = 0; index < _payloads.Count; index++)
        {
            if (_payloads[index].Slot == slot)
                return index;
        }
        return -1;
    }
}
