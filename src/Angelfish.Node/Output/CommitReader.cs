namespace Angelfish.Node;

/// <summary>Reads commits from the log one payload at a time, so a follower costs the same memory however slow it is.</summary>
internal sealed class CommitReader(NodeSetup setup, CommitFeed feed) : IDisposable
{
    private readonly LogReader _log = new(setup.Log);
    private readonly List<OutputVertex> _vertices = [];
    private byte[] _scratch = [];
    private long _index;
    /// <exception cref="CommitGoneException">The commit is pruned, or in a gap.</exception>
    public CommitHeader Read(long index)
    {
        ReadOnlySpan<byte> bytes = index >= feed.FirstKept ? _log.ReadCommit(RecordKind.Output, index) : default;
        _index = index;
        OutputRecord record = bytes.IsEmpty ? throw NotFound() : OutputRecord.Read(bytes, _vertices);
        Digest chainHash = record.ChainHash;
        return new CommitHeader(
            index, record.Leader.Round.Value, record.Leader.Author.Value, [.. chainHash],
            _vertices.Sum(vertex => (long)vertex.Count));
    }

    /// <summary>The framed transactions of the commit last read. Each piece is valid until the next is taken.</summary>
    public IEnumerable<ArraySegment<byte>> Payloads() => _vertices
        .Where(vertex => vertex.Count > 0)
        .Select(vertex => _log.ReadMessage(vertex.Payload.At) is { Count: > 0 } message
            ? PayloadCoder.Open(message, setup.Committee, ref _scratch)
            : throw NotFound());

    public void Dispose() => _log.Dispose();

    private Exception NotFound() => _index < feed.FirstCommit
        ? feed.Gone(_index)
        : new InvalidDataException(
            $"commit {_index} is missing from the log or its index; stop the node and run 'angelfish log verify'");
}
