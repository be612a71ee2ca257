namespace Angelfish.Node;

/// <summary>
/// One follower's place in the log. It takes a commit in pieces, so it costs the same memory however slow it is.
/// </summary>
internal sealed class CommitReader(SharedLog log)
{
    private const int PieceBytes = 64 * 1024;

    private readonly List<OutputVertex> _vertices = [];
    private byte[] _piece = [];

    public OutputRecord Record { get; private set; }

    public IReadOnlyList<OutputVertex> Vertices => _vertices;

    /// <exception cref="CommitGoneException">The commit is pruned, or in a gap.</exception>
    public CommitHeader Read(long index)
    {
        Record = log.ReadCommit(index, _vertices);
        Digest chainHash = Record.ChainHash;
        return new CommitHeader(
            index, Record.Leader.Round.Value, Record.Leader.Author.Value, [.. chainHash],
            _vertices.Sum(vertex => (long)vertex.Count));
    }

    /// <summary>The vertex's framed transactions. Each piece is valid until the next is taken, and may end anywhere.</summary>
    public IEnumerable<ReadOnlyMemory<byte>> Pieces(OutputVertex vertex)
    {
        for (int offset = 0; offset < vertex.Payload.Info.Size; offset += PieceBytes)
        {
            _piece = _piece.Length > 0 ? _piece : new byte[PieceBytes];
            Memory<byte> piece = _piece.AsMemory(0, Math.Min(PieceBytes, vertex.Payload.Info.Size - offset));
            log.CopyPayload(Record.Index, vertex, offset, piece.Span);
            yield return piece;
        }
    }
}
