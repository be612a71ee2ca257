namespace Angelfish.Protocol;

/// <summary>
/// A piece of the stream of commit records, each after its 4-byte length. It starts at <see cref="Offset"/> within the
/// entry of commit <see cref="CommitIndex"/>, and may end anywhere. If it ends at a checkpoint, that one's certificate
/// comes with it.
/// </summary>
internal readonly ref struct History(long commitIndex, int offset, ReadOnlySpan<byte> certificate, ReadOnlySpan<byte> stream)
{
    public const int MaxStreamBytes = 256 * 1024;

    public long CommitIndex { get; } = commitIndex;

    public int Offset { get; } = offset;

    public ReadOnlySpan<byte> Certificate { get; } = certificate;

    public ReadOnlySpan<byte> Stream { get; } = stream;

    public static bool TryRead(ReadOnlySpan<byte> message, out History history)
    {
        var reader = new WireReader(message[1..]);
        (long commitIndex, int offset, int certificateBytes) = (reader.Int64(), reader.Int32(), reader.UInt16());
        bool isWhole = reader.Require(certificateBytes < reader.Rest.Length);
        history = isWhole
            ? new History(commitIndex, offset, reader.Rest[..certificateBytes], reader.Rest[certificateBytes..])
            : default;
        return isWhole;
    }

    public ReadOnlySpan<byte> Write(WireWriter writer) =>
        writer.Begin(MessageKind.History).Int64(CommitIndex).Int32(Offset).UInt16(Certificate.Length).Bytes(Certificate)
            .Bytes(Stream).Written;
}

/// <summary>The sender has passed this commit, and no longer holds what was asked for.</summary>
internal readonly record struct Gone(long CommitIndex)
{
    public static bool TryRead(ReadOnlySpan<byte> message, out Gone gone)
    {
        var reader = new WireReader(message[1..]);
        gone = new Gone(reader.Int64());
        return reader.IsDone;
    }

    public ReadOnlySpan<byte> Write(WireWriter writer) => writer.Begin(MessageKind.Gone).Int64(CommitIndex).Written;
}

/// <summary>A commit and its chain hash. A certified checkpoint bears them out, once the records between hash to it.</summary>
internal readonly record struct HistoryBase(long CommitIndex, Digest ChainHash)
{
    public static bool TryRead(ReadOnlySpan<byte> message, out HistoryBase start)
    {
        var reader = new WireReader(message[1..]);
        start = new HistoryBase(reader.Int64(), reader.Digest());
        return reader.IsDone;
    }

    public ReadOnlySpan<byte> Write(WireWriter writer) =>
        writer.Begin(MessageKind.Base).Int64(CommitIndex).Digest(ChainHash).Written;
}
