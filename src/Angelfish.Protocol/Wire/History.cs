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
