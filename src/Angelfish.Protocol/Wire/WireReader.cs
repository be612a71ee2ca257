using System.Buffers.Binary;
using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>
/// Reads what <see cref="WireWriter"/> writes, from input that may be anything. It never throws: a field that is cut
/// off or out of range reads as zero and marks the reader as failed, so one check at the end is enough.
/// </summary>
internal ref struct WireReader(ReadOnlySpan<byte> bytes)
{
    /// <summary>Leaves room to add to any round or index without overflow.</summary>
    private const long LargestNumber = 1L << 62;

    private static readonly byte[] Zeros = new byte[Crypto.Signature.Size];

    public ReadOnlySpan<byte> Rest { get; private set; } = bytes;

    public bool HasFailed { get; private set; }

    /// <summary>Whether every field was good and nothing is left over.</summary>
    public readonly bool IsDone => !HasFailed && Rest.IsEmpty;

    public bool Require(bool condition)
    {
        HasFailed |= !condition;
        return !HasFailed;
    }

    public byte Byte() => Take(1)[0];

    public bool Flag() => InRange(Byte(), 1) == 1;

    public int UInt16(int largest = ushort.MaxValue) => (int)InRange(BinaryPrimitives.ReadUInt16LittleEndian(Take(2)), largest);

    public int Int32() => (int)InRange(BinaryPrimitives.ReadInt32LittleEndian(Take(4)), int.MaxValue);

    /// <summary>How many items follow. Each takes a byte at least, which bounds the work that a bad count can cause.</summary>
    public int Count() => (int)InRange(Int32(), Rest.Length);

    public long Int64() => InRange(BinaryPrimitives.ReadInt64LittleEndian(Take(8)), LargestNumber);

    public Digest Digest() => Crypto.Digest.Read(Take(Crypto.Digest.Size));

    public Signature Signature() => MemoryMarshal.Read<Signature>(Take(Crypto.Signature.Size));

    /// <summary>A round that is not the genesis.</summary>
    public Round Round()
    {
        long value = Int64();
        Require(value >= 1);
        return new Round(value);
    }

    public Round RoundOrGenesis() => new(Int64());

    public LogPosition LogPosition() => new(Int64());

    public StoredPayload StoredPayload() => new(PayloadInfo.Read(Take(PayloadInfo.Bytes)), LogPosition());

    /// <summary>Bytes after their 4-byte length.</summary>
    public ReadOnlySpan<byte> Sized() => Bytes(Int32());

    public ReadOnlySpan<byte> Bytes(int length) => Require(length <= Rest.Length) ? Take(length) : default;

    public Slot Slot(int committeeSize = ValidatorSet.Capacity) => new(Round(), new ValidatorId(UInt16(committeeSize - 1)));

    /// <summary>The slot of a vertex or of a parcel.</summary>
    public Slot AnySlot(int committeeSize = ValidatorSet.Capacity) =>
        new Slot(Round(), new ValidatorId(UInt16())) is var slot && Require(slot.Origin.Value < committeeSize) ? slot : default;

    public Label Label(int committeeSize) => new(AnySlot(committeeSize), PayloadInfo.Read(Take(PayloadInfo.Bytes)), Int64());

    public Position Position(Committee committee)
    {
        var position = new Position(RoundOrGenesis(), UInt16(committee.Rules.LeadersPerRound));
        Require(position.Round >= committee.Start && position.Round == committee.Start == (position.Leaders == 0));
        return position;
    }

    public ValidatorSet Set(Committee committee)
    {
        ValidatorSet set = ValidatorSet.FromBytes(Take((committee.Size + 7) / 8));
        return Require(committee.Everyone.Covers(set)) ? set : default;
    }

    private long InRange(long value, long largest) => Require(value >= 0 && value <= largest) ? value : 0;

    private ReadOnlySpan<byte> Take(int count)
    {
        if (!Require(count <= Rest.Length))
            return Zeros.AsSpan(0, count);
        ReadOnlySpan<byte> field = Rest[..count];
        Rest = Rest[count..];
        return field;
    }
}
