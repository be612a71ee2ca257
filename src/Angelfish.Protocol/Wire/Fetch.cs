namespace Angelfish.Protocol;

internal enum FetchKind : byte
{
    Header = 1,
    Payload = 2,

    /// <summary>Whatever certifies the slot's vertex, or else the peer's echo. The digest may be zero.</summary>
    Certification = 3,
}

/// <summary>
/// A request for one part of a vertex, by the part's digest. For a payload that is already ordered,
/// <paramref name="CommitIndex"/> lets a peer find it on disk after its round has been dropped; otherwise it is 0.
/// </summary>
internal readonly record struct Fetch(FetchKind Kind, Slot Slot, Digest Digest, long CommitIndex = 0)
{
    public static bool TryRead(ReadOnlySpan<byte> message, Committee committee, out Fetch fetch)
    {
        var reader = new WireReader(message[1..]);
        fetch = new Fetch((FetchKind)reader.Byte(), reader.Slot(committee.Size), reader.Digest(), reader.Int64());
        return reader.IsDone && fetch.Kind is >= FetchKind.Header and <= FetchKind.Certification;
    }

    public ReadOnlySpan<byte> Write(WireWriter writer) =>
        writer.Begin(MessageKind.Fetch).Byte((byte)Kind).Slot(Slot).Digest(Digest).Int64(CommitIndex).Written;
}
