namespace Angelfish.Protocol;

/// <summary>What a signed or hashed text is. The first four and the last two are the kinds of <see cref="Statement"/>.</summary>
internal enum Tag : byte
{
    Vote = 1,
    Echo = 2,
    Timeout = 3,
    Checkpoint = 4,
    Header = 5,
    Commit = 6,
    Leaders = 7,
    Proposers = 8,
    Approve = 9,
    End = 10,
}

/// <summary>
/// Starts every signed or hashed text with an id and a tag, so that none can pass for another. Signatures and the schedule take
/// the epoch id, and digests the chain id.
/// </summary>
internal sealed class Domain(Digest chainId, int capacity = 128)
{
    private readonly WireWriter _text = new(capacity);

    public WireWriter Begin(Tag tag) => Prefix().Byte((byte)tag);

    /// <summary>Valid until the next call.</summary>
    public ReadOnlySpan<byte> SignedBytes(in Statement statement) => statement.Write(Prefix()).Written;

    /// <summary>The digest of a header message. The message's kind is left out.</summary>
    public Digest DigestOf(Header header) => Digest.Of(Begin(Tag.Header).Bytes(header.Message[1..]).Written);

    public Digest NameOf(in Label label) => Digest.Of(label.Write(Begin(Tag.Header)).Written);

    public Digest NextChainHash(in Digest previous, ReadOnlySpan<byte> commitRecord) =>
        Digest.Of(Begin(Tag.Commit).Digest(previous).Bytes(commitRecord).Written);

    private WireWriter Prefix() => _text.Clear().Bytes("angelfish"u8).Digest(chainId);
}
