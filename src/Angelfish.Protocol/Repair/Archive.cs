namespace Angelfish.Protocol;

/// <summary>The part of the log that has been output.</summary>
internal interface IOutputLog
{
    OutputRecord ReadCommit(long index, List<OutputVertex> vertices);

    /// <summary>The message in a record. It is valid until the next read, and the caller may change it.</summary>
    ArraySegment<byte> ReadMessage(LogPosition position);

    /// <summary>Where the certificate of the checkpoint at this commit is, if there is one.</summary>
    LogPosition FindCheckpoint(long commitIndex);
}

/// <summary>Answers fetches from the log. It reads, so hosts run it away from the state machine.</summary>
internal sealed class Archive(IOutputLog log)
{
    private const int CommitsPerAnswer = 256;

    private readonly List<OutputVertex> _vertices = [];
    private readonly WireWriter _stream = new(0);
    private readonly WireWriter _answer = new(0);

    /// <summary>A payload that was proposed again is stored once, under its first slot, and sent under the given one.</summary>
    public ReadOnlySpan<byte> Stored(LogPosition record, Slot slot)
    {
        Span<byte> message = log.ReadMessage(record);
        if (message[0] == (byte)MessageKind.Payload)
            PayloadPrefix.WriteSlot(message, slot);
        return message;
    }

    /// <summary>The answer is valid until the next call. It is empty if there is none.</summary>
    public ReadOnlySpan<byte> Answer(in Fetch fetch, long lastCommitIndex)
    {
        if (fetch.CommitIndex < 1 || fetch.CommitIndex > lastCommitIndex)
            return default;
        if (fetch.Kind == FetchKind.History)
            return ReadHistory(fetch, Math.Min(lastCommitIndex, fetch.CommitIndex + CommitsPerAnswer - 1));
        log.ReadCommit(fetch.CommitIndex, _vertices);
        foreach (OutputVertex vertex in _vertices)
        {
            if (fetch.Kind == FetchKind.OrderedHeader && vertex.Digest == fetch.Digest)
                return Stored(vertex.HeaderAt, vertex.Slot);
            if (fetch.Kind == FetchKind.Payload && vertex.Slot == fetch.Slot && vertex.Count > 0)
                return Stored(vertex.PayloadAt, vertex.Slot);
        }
        return default;
    }

    /// <summary>As far as the last checkpoint that fits, or else as much as fits.</summary>
    private ReadOnlySpan<byte> ReadHistory(in Fetch fetch, long lastIndex)
    {
        long limit = (long)fetch.Offset + History.MaxStreamBytes;
        (LogPosition At, int End) checkpoint = default;
        _stream.Clear();
        for (long index = fetch.CommitIndex; index <= lastIndex && _stream.Length < limit; index++)
        {
            new CommitRecord(index, log.ReadCommit(index, _vertices).Leader).Write(_answer);
            foreach (OutputVertex vertex in _vertices)
                _answer.Digest(vertex.Digest);
            _stream.Int32(_answer.Length).Bytes(_answer.Written);
            if (_stream.Length <= limit && log.FindCheckpoint(index) is { IsNone: false } at)
                checkpoint = (at, _stream.Length);
        }
        int end = checkpoint.At.IsNone ? (int)Math.Min(_stream.Length, limit) : checkpoint.End;
        if (end <= fetch.Offset)
            return default;
        ReadOnlySpan<byte> certificate = checkpoint.At.IsNone ? default : log.ReadMessage(checkpoint.At);
        return new History(fetch.CommitIndex, fetch.Offset, certificate, _stream.Written[fetch.Offset..end]).Write(_answer);
    }
}
