using System.Buffers.Binary;
using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>A reusable buffer of little-endian fields. It allocates only to grow past its capacity.</summary>
internal sealed class WireWriter(int capacity)
{
    /// <summary>From this size on, room is neither cleared nor moved, so it takes no memory until it is used.</summary>
    private const int UntouchedBytes = 2048;

    private byte[] _bytes = GC.AllocateUninitializedArray<byte>(capacity, pinned: capacity >= UntouchedBytes);

    public int Length { get; private set; }

    public ReadOnlySpan<byte> Written => _bytes.AsSpan(0, Length);

    public WireWriter Clear()
    {
        Length = 0;
        return this;
    }

    /// <summary>Also gives back the room that a rare long message has taken.</summary>
    public WireWriter Reset(int mostKept)
    {
        if (_bytes.Length > mostKept)
            _bytes = new byte[capacity];
        return Clear();
    }

    public WireWriter Begin(MessageKind kind) => Clear().Byte((byte)kind);

    public void RemoveFirst(int count)
    {
        Written[count..].CopyTo(_bytes);
        Length -= count;
    }

    public WireWriter Byte(byte value)
    {
        Take(1)[0] = value;
        return this;
    }

    public WireWriter Flag(bool value) => Byte(value ? (byte)1 : (byte)0);

    public WireWriter UInt16(int value)
    {
        BinaryPrimitives.WriteUInt16LittleEndian(Take(2), checked((ushort)value));
        return this;
    }

    public WireWriter Int32(int value)
    {
        BinaryPrimitives.WriteInt32LittleEndian(Take(4), value);
        return this;
    }

    public WireWriter Int64(long value)
    {
        BinaryPrimitives.WriteInt64LittleEndian(Take(8), value);
        return this;
    }

    public WireWriter Bytes(ReadOnlySpan<byte> bytes)
    {
        bytes.CopyTo(Take(bytes.Length));
        return this;
    }

    public WireWriter Digest(in Digest digest) => Bytes(digest);

    public WireWriter Round(Round round) => Int64(round.Value);

    public WireWriter LogPosition(LogPosition position) => Int64(position.Value);

    public WireWriter StoredPayload(in StoredPayload payload) => payload.Info.Write(this).LogPosition(payload.At);

    /// <summary>Bytes after their 4-byte length.</summary>
    public WireWriter Sized(ReadOnlySpan<byte> bytes) => Int32(bytes.Length).Bytes(bytes);

    public WireWriter Slot(Slot slot) => Round(slot.Round).UInt16(slot.Author.Value);

    public WireWriter Position(Position position) => Round(position.Round).UInt16(position.Leaders);

    /// <summary>One bit for each member, the lowest id in the lowest bit of the first byte.</summary>
    public WireWriter Set(in ValidatorSet set, Committee committee) =>
        Bytes(MemoryMarshal.AsBytes(set.Bits)[..((committee.Size + 7) / 8)]);

    private Span<byte> Take(int count)
    {
        if (Length + count > _bytes.Length)
            Array.Resize(ref _bytes, Math.Max(Length + count, 2 * _bytes.Length));
        Length += count;
        return _bytes.AsSpan(Length - count, count);
    }
}
