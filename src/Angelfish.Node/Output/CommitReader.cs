namespace Angelfish.Node;

/// <summary>Reads commits from the log one payload at a time, so a follower costs the same memory however slow it is.</summary>
internal sealed class CommitReader(NodeSetup setup) : IDisposable
{
    private readonly LogReader _log = new(setup.Log);
    private readonly List<OutputPayload> _payloads = [];
    private byte[] _scratch = [];

    public CommitHeader Read(long index)
    {
        OutputRecord record = _log.ReadCommit(index, _payloads);
        Digest chainHash = record.ChainHash;
        return new CommitHeader(
            index, record.Leader.Round.Value, record.Leader.Author.Value, [.. chainHash], _payloads.Sum(payload => (long)payload.Count));
    }

    /// <summary>The framed transactions of the commit last read. Each piece is valid until the next is taken.</summary>
    public IEnumerable<ArraySegment<byte>> Payloads() =>
        _payloads.Select(payload => PayloadCoder.Open(_log.ReadMessage(payload.At), setup.Committee, ref _scratch));

    public void Dispose() => _log.Dispose();
}
