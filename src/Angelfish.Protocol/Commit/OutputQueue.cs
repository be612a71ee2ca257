namespace Angelfish.Protocol;

/// <summary>Commits wait here, in order, until all their payloads are in the log. Nothing else waits for them.</summary>
internal sealed class OutputQueue(Context context)
{
    private readonly Deque<(OutputRecord Record, long VerticesEnd)> _commits = new(context.ReservedVertices * 8);
    private readonly Deque<OutputVertex> _vertices = new(context.ReservedVertices * 8);
    private readonly WireWriter _record = new(64 * context.ReservedVertices);
    private long _verticesTaken;
    private long _transactions;

    /// <summary>The last commit whose output record has been appended.</summary>
    public long Index { get; private set; }

    /// <summary>Adds a vertex to the next commit, and returns its number, by which a missing payload is filled in.</summary>
    public long AddVertex(in OutputVertex vertex)
    {
        _vertices.Add(vertex);
        _transactions += vertex.Count;
        return _verticesTaken + _vertices.Count - 1;
    }

    public void AddCommit(CommitRecord commit, in Digest chainHash) =>
        _commits.Add((new OutputRecord(commit.Index, commit.Leader, chainHash, _transactions), _verticesTaken + _vertices.Count));

    public void Fill(long number, LogPosition payloadAt)
    {
        ref OutputVertex vertex = ref _vertices[(int)(number - _verticesTaken)];
        vertex = vertex with { PayloadAt = payloadAt };
    }

    /// <summary>Where the payload of a slot is, if it is here and belongs to this waiting commit.</summary>
    public LogPosition FindPayload(long commitIndex, Slot slot)
    {
        long place = commitIndex - Index - 1;
        if (place < 0 || place >= _commits.Count)
            return default;
        long first = place == 0 ? _verticesTaken : _commits[(int)place - 1].VerticesEnd;
        for (int i = (int)(first - _verticesTaken); i < _commits[(int)place].VerticesEnd - _verticesTaken; i++)
        {
            if (_vertices[i].Slot == slot)
                return _vertices[i].PayloadAt;
        }
        return default;
    }

    public void Step()
    {
        while (TryTake())
            context.Outbox.Output(_record.Written, context.Outbox.Append(RecordKind.Output, _record.Written));
    }

    /// <summary>
    /// The positions are not compared. An equivocating author can make us store one payload twice, and then a replay,
    /// which never sees the header that made us drop the first copy, settles on the other.
    /// </summary>
    public void Replay(ReadOnlySpan<byte> record, LogPosition at)
    {
        if (!TryTake() || _record.Length != record.Length || !record.StartsWith(_record.Written[..OutputRecord.Bytes]))
            throw new InvalidDataException($"the output record after commit {Index} does not follow from the records before it");
        context.Outbox.Output(record, at);
    }

    private bool TryTake()
    {
        if (_commits.Count == 0)
            return false;
        int count = (int)(_commits[0].VerticesEnd - _verticesTaken);
        for (int i = 0; i < count; i++)
        {
            if (_vertices[i] is { Count: > 0, PayloadAt.IsNone: true })
                return false;
        }
        OutputRecord record = _commits.TakeFirst().Record;
        record.Write(_record);
        for (int i = 0; i < count; i++)
            _vertices.TakeFirst().Write(_record);
        _verticesTaken += count;
        Index = record.Index;
        return true;
    }
}
