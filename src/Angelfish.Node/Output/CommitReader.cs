namespace Angelfish.Node;

/// <summary>Reads commits from the log one payload at a time, so a follower costs the same memory however slow it is.</summary>
internal sealed class CommitReader(NodeSetup setup) : IDisposable
{
    private readonly LogReader _log = new(setup.Log);
    private readonly List<OutputVertex> _vertices = [];
    private byte[] _scratch = [];

    public CommitHeader Read(long index)
    {
        OutputRecord record = _log.ReadCommit(index, _vertices);
        Digest chainHash = record.ChainHash;
        return new CommitHeader(
            index, record.Leader.Round.Value, record.Leader.Author.Value, [.. chainHash],
            _vertices.Sum(vertex => (long)vertex.Count));
    }

    /// <summary>The framed transactions of the commit last read. Each piece is valid until the next is taken.</summary>
    public IEnumerable<ArraySegment<byte>> Payloads() => _vertices
        .Where(vertex => vertex.Count > 0)
        .Select(vertex => PayloadCoder.Open(_log.ReadMessage(vertex.PayloadAt), setup.Committee, ref _scratch));

    public void Dispose() => _log.Dispose();
}
