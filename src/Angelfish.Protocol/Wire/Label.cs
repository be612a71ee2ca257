using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>
/// What a leader lists of a parcel. It is laid out and hashed as the start of a header is, so a follower takes it for one.
/// Labels sort by round, origin and number.
/// </summary>
/// <param name="Number">Its origin never uses it twice.</param>
internal readonly record struct Label(Slot Slot, PayloadInfo Payload, long Number)
{
    public const int Bytes = NumberAt + sizeof(long);

    private const int NumberAt = WireFormat.SlotBytes + PayloadInfo.Bytes;

    public static Label Read(ReadOnlySpan<byte> bytes) => new(
        WireFormat.ReadSlot(bytes),
        PayloadInfo.Read(bytes[WireFormat.SlotBytes..]),
        BinaryPrimitives.ReadInt64LittleEndian(bytes[NumberAt..]));

    public WireWriter Write(WireWriter writer) => Payload.Write(writer.Slot(Slot)).Int64(Number);

    public int Compare(in Label other) =>
        Slot < other.Slot ? -1
        : Slot > other.Slot ? 1
        : Number != other.Number ? Number.CompareTo(other.Number)
        : Payload.Size != other.Payload.Size ? Payload.Size.CompareTo(other.Payload.Size)
        : Payload.Count != other.Payload.Count ? Payload.Count.CompareTo(other.Payload.Count)
        : Payload.Digest.Compare(other.Payload.Digest);
}

/// <summary>A view of the sorted labels in a main leader's header.</summary>
internal readonly ref struct LabelList(ReadOnlySpan<byte> labels)
{
    /// <summary>Starts a list. No message starts with it, so neither do the certificates of a header without one.</summary>
    public const byte Mark = 0;

    /// <summary>The mark and the count.</summary>
    public const int StartBytes = 3;

    private readonly ReadOnlySpan<byte> _labels = labels;

    public int Count => _labels.Length / Label.Bytes;

    public Label this[int index] => Label.Read(_labels[(index * Label.Bytes)..]);

    /// <summary>What a list of this many takes in a header. An empty one is left out.</summary>
    public static int BytesOf(int count) => count == 0 ? 0 : StartBytes + (count * Label.Bytes);

    /// <summary>The labels must follow.</summary>
    public static WireWriter Begin(WireWriter header, int count) => count == 0 ? header : header.Byte(Mark).UInt16(count);

    public long PayloadBytes()
    {
        long bytes = 0;
        for (int i = 0; i < Count; i++)
            bytes += this[i].Payload.Size;
        return bytes;
    }

    public bool Contains(in Label label)
    {
        (int low, int high) = (0, Count);
        while (low < high)
        {
            int middle = (low + high) / 2, order = this[middle].Compare(label);
            if (order == 0)
                return true;
            (low, high) = order < 0 ? (middle + 1, high) : (low, middle);
        }
        return false;
    }
}
