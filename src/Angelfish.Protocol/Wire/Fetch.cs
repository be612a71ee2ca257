namespace Angelfish.Protocol;

internal enum FetchKind : byte
{
    Header = 1,
    Payload = 2,

    /// <summary>Whatever certifies the slot's vertex, or else the peer's echo.</summary>
    Certification = 3,

    /// <summary>A header of a commit, by its digest alone.</summary>
    OrderedHeader = 4,

    /// <summary>Commit records, from an offset within that of one commit on.</summary>
    History = 5,

    /// <summary>Where the commit records start that a resume from the peer's latest certified checkpoint needs.</summary>
    Base = 6,

    /// <summary>A parcel, by its name.</summary>
    Parcel = 7,
}

/// <summary>
/// A request by digest. For a payload that is ordered, <paramref name="CommitIndex"/> lets a peer find it on disk after
/// its round has been dropped; where it is not known it is 0.
/// </summary>
internal readonly record struct Fetch(FetchKind Kind, Slot Slot, Digest Digest, long CommitIndex = 0, int Offset = 0)
{
    /// <summary>Of the payload or the parcel that it asks for.</summary>
    public PayloadKey Key => PayloadKey.Of(Slot, Digest);

    public static Fetch OrderedHeader(long commitIndex, in Digest digest) =>
        new(FetchKind.OrderedHeader, default, digest, commitIndex);

    public static Fetch History(long commitIndex, int offset) => new(FetchKind.History, default, default, commitIndex, offset);

    public static Fetch Base(long checkpoint = 0) => new(FetchKind.Base, default, default, checkpoint);

    /// <param name="committee">Null for a fetch of another epoch, whose committee may be any.</param>
    public static bool TryRead(ReadOnlySpan<byte> message, Committee? committee, out Fetch fetch)
    {
        var reader = new WireReader(message[1..]);
        (var kind, long commitIndex) = ((FetchKind)reader.Byte(), reader.Int64());
        fetch = kind switch
        {
            FetchKind.OrderedHeader => OrderedHeader(commitIndex, reader.Digest()),
            FetchKind.History => History(commitIndex, reader.Int32()),
            FetchKind.Base => Base(commitIndex),
            _ => new Fetch(kind, reader.AnySlot(committee?.Size ?? ValidatorSet.Capacity), reader.Digest(), commitIndex),
        };
        return reader.IsDone && kind >= FetchKind.Header
            && kind <= (committee?.HasParcels != false ? FetchKind.Parcel : FetchKind.Base)
            && fetch.Slot.IsParcel == (kind == FetchKind.Parcel);
    }

    /// <summary>Whether it asks for a payload that was output well before this commit, and so holds up no vote.</summary>
    public bool IsForBacklog(long outputIndex) =>
        Kind is FetchKind.Payload or FetchKind.Parcel && CommitIndex > 0 && CommitIndex < outputIndex - Context.RoundsAhead;

    public ReadOnlySpan<byte> Write(WireWriter writer)
    {
        writer.Begin(MessageKind.Fetch).Byte((byte)Kind).Int64(CommitIndex);
        return Kind switch
        {
            FetchKind.OrderedHeader => writer.Digest(Digest).Written,
            FetchKind.History => writer.Int32(Offset).Written,
            FetchKind.Base => writer.Written,
            _ => writer.Slot(Slot).Digest(Digest).Written,
        };
    }
}
