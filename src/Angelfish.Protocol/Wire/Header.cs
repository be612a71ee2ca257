using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>
/// A view of a header message: slot, payload, edges in slot order and, from a main leader, its list and its proof. Only
/// <see cref="HeaderRules"/> may look at one that it has not passed.
/// </summary>
internal readonly ref struct Header(ReadOnlySpan<byte> message)
{
    public const int FixedBytes = EdgesAt;
    public const int EdgeBytes = WireFormat.SlotBytes + Digest.Size;
    public const int PositionBytes = 10;

    /// <summary>Starts the next committee. Like <see cref="LabelList.Mark"/>, it starts no message.</summary>
    public const byte ChangeMark = 0xFF;

    private const int PayloadAt = 1 + WireFormat.SlotBytes;
    private const int EdgeCountAt = PayloadAt + PayloadInfo.Bytes;
    private const int EdgesAt = EdgeCountAt + 2;

    public ReadOnlySpan<byte> Message { get; } = message;

    public Slot Slot => WireFormat.ReadSlot(Message[1..]);

    public PayloadInfo Payload => PayloadInfo.Read(Message[PayloadAt..]);

    public int EdgeCount => BinaryPrimitives.ReadUInt16LittleEndian(Message[EdgeCountAt..]);

    /// <summary>Where the edges end, and a main leader's <see cref="Previous"/> starts.</summary>
    public int ProofAt => EdgesAt + (EdgeCount * EdgeBytes);

    /// <summary>The leaders that a main leader's vertex commits before itself.</summary>
    public Position Previous => new(RoundAt(ProofAt), BinaryPrimitives.ReadUInt16LittleEndian(Message[(ProofAt + 8)..]));

    /// <summary>
    /// A main leader's TCs by rising round, its NVC and its approval, as certificate messages. Empty for others.
    /// </summary>
    public ReadOnlySpan<byte> Certificates =>
        NextCommittee is { IsEmpty: false } next ? AfterList[(1 + sizeof(int) + next.Length)..] : AfterList;

    /// <summary>The encoded committee that takes over if this vertex commits as a main leader, or nothing.</summary>
    public ReadOnlySpan<byte> NextCommittee => AfterList is [ChangeMark, .. var rest] ? new WireReader(rest).Sized() : default;

    public ReadOnlySpan<byte> AfterList => AfterPrevious[LabelList.BytesOf(Labels.Count)..];

    /// <summary>The parcels that a main leader lists.</summary>
    public LabelList Labels => AfterPrevious is [LabelList.Mark, .. var list]
        ? new(list.Slice(sizeof(ushort), BinaryPrimitives.ReadUInt16LittleEndian(list) * Label.Bytes))
        : default;

    private ReadOnlySpan<byte> AfterPrevious => Message[Math.Min(Message.Length, ProofAt + PositionBytes)..];

    /// <summary>A main leader goes on with <see cref="Previous"/>, <see cref="Labels"/> and <see cref="AfterList"/>.</summary>
    public static WireWriter Write(WireWriter writer, Slot slot, in PayloadInfo payload, ReadOnlySpan<Edge> edges)
    {
        payload.Write(writer.Begin(MessageKind.Header).Slot(slot)).UInt16(edges.Length);
        foreach (ref readonly Edge edge in edges)
            writer.Slot(edge.Slot).Digest(edge.Digest);
        return writer;
    }

    /// <summary>Room for every edge that a header can have, and for the proof after a few failed leaders.</summary>
    public static int UsualMaxBytes(Committee committee) =>
        FixedBytes + (((2 * committee.Size) + committee.Rules.LeadersPerRound) * EdgeBytes) + PositionBytes
        + (8 * Certificate.MaxBytes(committee, 1)) + Certificate.MaxBytes(committee, Certificate.MaxGroups(committee));

    /// <summary>The same with the longest list.</summary>
    public static int UsualLeadersBytes(Committee committee) =>
        UsualMaxBytes(committee) + LabelList.BytesOf(committee.MostLabels);

    public Slot EdgeSlot(int index) => WireFormat.ReadSlot(Message[(EdgesAt + (index * EdgeBytes))..]);

    public Digest EdgeDigest(int index) => Digest.Read(Message[(EdgesAt + (index * EdgeBytes) + WireFormat.SlotBytes)..]);

    private Round RoundAt(int offset) => new(BinaryPrimitives.ReadInt64LittleEndian(Message[offset..]));
}
