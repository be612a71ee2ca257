using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>What a header says of its payload. An empty payload is all zeros, and never travels.</summary>
internal readonly record struct PayloadInfo(Digest Digest, int Size, int Count)
{
    public const int Bytes = Digest.Size + 8;

    /// <summary>A payload is a row of transactions, each a 4-byte big-endian length and at least one byte.</summary>
    public const int SmallestTransactionBytes = 5;

    public bool IsEmpty => Count == 0;

    public static PayloadInfo Read(ReadOnlySpan<byte> bytes) => new(
        Digest.Read(bytes),
        BinaryPrimitives.ReadInt32LittleEndian(bytes[Digest.Size..]),
        BinaryPrimitives.ReadInt32LittleEndian(bytes[(Digest.Size + 4)..]));

    public WireWriter Write(WireWriter writer) => writer.Digest(Digest).Int32(Size).Int32(Count);

    public bool Equals(PayloadInfo other) => Size == other.Size && Count == other.Count && Digest == other.Digest;

    public override int GetHashCode() => Digest.GetHashCode();
}

internal enum PayloadCodec : byte
{
    Plain = 0,
    Lz4 = 1,
}

/// <summary>Tells a payload from all others: a vertex's by its slot, and a parcel's by its name too.</summary>
internal readonly record struct PayloadKey(Slot Slot, Digest Name = default)
{
    public static implicit operator PayloadKey(Slot slot) => new(slot);

    /// <param name="digest">A parcel's name, or a vertex's digest.</param>
    public static PayloadKey Of(Slot slot, in Digest digest) => new(slot, slot.IsParcel ? digest : default);

    public int Compare(in PayloadKey other) =>
        Slot < other.Slot ? -1 : Slot > other.Slot ? 1 : Slot.IsParcel ? Name.Compare(other.Name) : 0;
}

/// <summary>The start of a payload message: slot, codec, plain size and a parcel's number. The transactions follow.</summary>
internal readonly record struct PayloadPrefix(Slot Slot, PayloadCodec Codec, int PlainSize, long Number = 0)
{
    /// <summary>Of a vertex's payload.</summary>
    public const int Bytes = CodecAt + 5;

    public const int ParcelBytes = Bytes + sizeof(long);

    private const int CodecAt = 1 + WireFormat.SlotBytes;

    public int Length => BytesOf(Slot.IsParcel);

    public static int BytesOf(bool isParcel) => isParcel ? ParcelBytes : Bytes;

    public static bool TryRead(ReadOnlySpan<byte> message, Committee committee, out PayloadPrefix prefix) =>
        TryRead(message, out prefix) && prefix.Slot.Origin.Value < committee.Size
        && (committee.HasParcels || !prefix.Slot.IsParcel) && prefix.PlainSize <= committee.Rules.MaxPayloadBytes;

    /// <summary>For one in our own log, which may be of any epoch.</summary>
    public static bool TryRead(ReadOnlySpan<byte> message, out PayloadPrefix prefix)
    {
        var reader = new WireReader(message);
        reader.Require(reader.Byte() == (byte)MessageKind.Payload);
        prefix = new PayloadPrefix(reader.AnySlot(), (PayloadCodec)reader.Byte(), reader.Int32());
        if (prefix.Slot.IsParcel)
            prefix = prefix with { Number = reader.Int64() };
        return reader.Require(prefix.Codec <= PayloadCodec.Lz4 && prefix.PlainSize <= Committee.LargestPayloadLimit);
    }

    public static void WriteSlot(Span<byte> message, Slot slot)
    {
        BinaryPrimitives.WriteInt64LittleEndian(message[1..], slot.Round.Value);
        BinaryPrimitives.WriteUInt16LittleEndian(message[9..], (ushort)slot.Author.Value);
    }

    public void Write(Span<byte> message)
    {
        message[0] = (byte)MessageKind.Payload;
        WriteSlot(message, Slot);
        message[CodecAt] = (byte)Codec;
        BinaryPrimitives.WriteInt32LittleEndian(message[(CodecAt + 1)..], PlainSize);
        if (Slot.IsParcel)
            BinaryPrimitives.WriteInt64LittleEndian(message[Bytes..], Number);
    }
}
