namespace Angelfish.Protocol;

/// <summary>The durable part of the log. What has been pruned, or lies in a gap, is not found.</summary>
internal interface IOutputLog
{
    /// <summary>
    /// The body of a commit's <see cref="RecordKind.Commit"/> or <see cref="RecordKind.Output"/> record, or nothing.
    /// </summary>
    ReadOnlySpan<byte> ReadCommit(RecordKind kind, long index);

    /// <summary>The message in a record, or nothing. It is valid until the next read, and the caller may change it.</summary>
    ArraySegment<byte> ReadMessage(LogPosition position);

    /// <summary>Where the certificate of the checkpoint at this commit is, if there is one.</summary>
    LogPosition FindCheckpoint(long commitIndex);
}

/// <summary>Answers fetches from the log. It reads, so hosts run it away from the state machine.</summary>
internal sealed class Archive(IOutputLog log, Committee committee)
{
    public const int CommitsPerAnswer = 256;

    private readonly List<OutputVertex> _vertices = [];
    private readonly WireWriter _stream = new(0);
    private readonly WireWriter _answer = new(0);

    /// <summary>A payload that was proposed again is stored once, under its first slot, and sent under the given one.</summary>
    public ReadOnlySpan<byte> Stored(LogPosition record, Slot slot)
    {
        Span<byte> message = record.IsNone ? default : log.ReadMessage(record);
        if (message is [(byte)MessageKind.Payload, ..] && !slot.IsParcel)
            PayloadPrefix.WriteSlot(message, slot);
        return message;
    }

    /// <summary>The answer is valid until the next call. It is empty if there is none yet.</summary>
    public ReadOnlySpan<byte> Answer(scoped in Fetch fetch, long outputIndex)
    {
        if (fetch.CommitIndex < 1)
            return default;
        if (fetch.Kind == FetchKind.Base)
        {
            long index = Math.Max(FirstToResume(fetch.CommitIndex, committee.Rules.GarbageDepth), committee.Base.Index + 1);
            return TryRead(RecordKind.Commit, index, out OutputRecord first)
                ? new HistoryBase(first.Index - 1, first.PreviousHash).Write(_answer)
                : default;
        }

        bool isGone = fetch.Kind == FetchKind.History
            ? !TryReadHistory(fetch, out ReadOnlySpan<byte> answer)
            : !TryReadPart(fetch, fetch.CommitIndex <= outputIndex ? RecordKind.Output : RecordKind.Commit, out answer);
        return isGone && fetch.CommitIndex <= outputIndex ? new Gone(fetch.CommitIndex).Write(_answer) : answer;
    }

    /// <summary>The last commit that may be pruned once this snapshot is durable.</summary>
    public long LastPrunable(in SnapshotMark latest)
    {
        int garbageDepth = latest.Epoch?.GarbageDepth ?? committee.Rules.GarbageDepth;
        return Math.Min(latest.OutputIndex, FirstToResume(latest.Checkpoint, garbageDepth) - 1);
    }

    /// <summary>
    /// The first commit whose record a resume from this checkpoint needs: the last at or below the checkpoint's floor,
    /// which shows that no earlier one ordered anything above it.
    /// </summary>
    private long FirstToResume(long checkpoint, int garbageDepth)
    {
        if (!TryRead(RecordKind.Commit, checkpoint, out OutputRecord last))
            return 1;
        Round floor = last.Leader.Round - garbageDepth;
        (long low, long high) = (1, checkpoint);
        while (high - low > 1)
        {
            long middle = (low + high) / 2;
            bool isAbove = TryRead(RecordKind.Commit, middle, out OutputRecord commit) && commit.Leader.Round > floor;
            (low, high) = isAbove ? (low, middle) : (middle, high);
        }

        return low;
    }

    private bool TryRead(RecordKind kind, long index, out OutputRecord commit)
    {
        ReadOnlySpan<byte> record = index > 0 ? log.ReadCommit(kind, index) : default;
        commit = record.IsEmpty ? default : OutputRecord.Read(record, _vertices);
        return !record.IsEmpty;
    }

    private bool TryReadPart(scoped in Fetch fetch, RecordKind kind, out ReadOnlySpan<byte> part)
    {
        part = default;
        if (!TryRead(kind, fetch.CommitIndex, out _) && !TryRead(RecordKind.Commit, fetch.CommitIndex, out _))
            return false;
        foreach (OutputVertex vertex in _vertices)
        {
            if (fetch.Kind == FetchKind.OrderedHeader && vertex.Digest == fetch.Digest && !vertex.Slot.IsParcel)
                return !(part = Stored(vertex.HeaderAt, vertex.Slot)).IsEmpty;
            if (fetch.Kind != FetchKind.OrderedHeader && vertex.Key.Compare(fetch.Key) == 0 && vertex.Count > 0)
                return !(part = Stored(vertex.Payload.At, vertex.Slot)).IsEmpty;
        }

        return true;
    }

    /// <summary>As far as the last checkpoint that fits, or else as much as fits, and never past the end of an epoch.</summary>
    private bool TryReadHistory(scoped in Fetch fetch, out ReadOnlySpan<byte> history)
    {
        long limit = (long)fetch.Offset + History.MaxStreamBytes;
        (LogPosition At, int End) checkpoint = default;
        _stream.Clear();
        for (long index = fetch.CommitIndex; index < fetch.CommitIndex + CommitsPerAnswer && _stream.Length < limit; index++)
        {
            if (!TryRead(RecordKind.Commit, index, out OutputRecord commit))
                break;
            _stream.Sized(commit.Commit.Write(_answer, _vertices));
            if (_stream.Length <= limit && log.FindCheckpoint(index) is { IsNone: false } at)
            {
                checkpoint = (at, _stream.Length);
                if (Certificate.IsEnd(log.ReadMessage(at)))
                    break;
            }
        }

        int end = checkpoint.At.IsNone ? (int)Math.Min(_stream.Length, limit) : checkpoint.End;
        history = end <= fetch.Offset
            ? default
            : new History(fetch.CommitIndex, fetch.Offset, Stored(checkpoint.At, default), _stream.Written[fetch.Offset..end])
                .Write(_answer);
        return _stream.Length > 0;
    }
}
