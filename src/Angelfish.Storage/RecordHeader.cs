using System.Buffers.Binary;
using System.IO.Hashing;

namespace Angelfish.Storage;

/// <summary>
/// What stands before each record's body. <paramref name="BatchOffset"/> is where its flush began: all before that was
/// durable when it was written, which is how damage is told from a torn tail. Both checksums are seeded with the
/// record's position, so a record is valid in its own place only.
/// </summary>
/// <param name="HeadBytes">If not zero, the checksum of so many bytes of the body seeds that of the rest.</param>
internal readonly record struct RecordHeader(RecordKind Kind, int Length, int BatchOffset, ulong BodyChecksum, byte HeadBytes = 0)
{
    public const int Bytes = 24;
    public const int Alignment = 8;

    private const int LargestBodyBytes = 1 << 30;
    private const int ChecksumAt = Bytes - 4;

    /// <summary>From this record's start to the next one's.</summary>
    public int Stride => StrideOf(Length);

    public static int StrideOf(int length) => (Bytes + length + Alignment - 1) & -Alignment;

    public static long SeedOf(long salt, LogPosition position) => salt ^ position.Value;

    public static RecordHeader For(RecordKind kind, ReadOnlySpan<byte> body, int batchOffset, long seed) =>
        new(kind, body.Length, batchOffset, XxHash3.HashToUInt64(body, seed));

    /// <summary>For a body whose two parts lie apart in memory.</summary>
    public static RecordHeader For(
        RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail, int batchOffset, long seed) =>
        new(kind, head.Length + tail.Length, batchOffset, Checksum(head, tail, seed), checked((byte)head.Length));

    public static bool TryRead(ReadOnlySpan<byte> bytes, long seed, out RecordHeader header)
    {
        header = default;
        if (bytes.Length < Bytes || bytes[4] == 0
            || (uint)XxHash3.HashToUInt64(bytes[..ChecksumAt], seed) != BinaryPrimitives.ReadUInt32LittleEndian(
                bytes[ChecksumAt..]))
        {
            return false;
        }
        header = new RecordHeader(
            (RecordKind)bytes[4],
            BinaryPrimitives.ReadInt32LittleEndian(bytes),
            BinaryPrimitives.ReadInt32LittleEndian(bytes[8..]),
            BinaryPrimitives.ReadUInt64LittleEndian(bytes[12..]),
            bytes[5]);
        return header.Length >= header.HeadBytes && header.Length <= LargestBodyBytes;
    }

    /// <summary>The bytes are the body, and as much of the padding after it as the file has.</summary>
    public bool Matches(ReadOnlySpan<byte> bytes, long seed) =>
        bytes.Length >= Length && Checksum(bytes[..HeadBytes], bytes[HeadBytes..Length], seed) == BodyChecksum
        && !bytes[Length..].ContainsAnyExcept((byte)0);

    public void Write(Span<byte> bytes, long seed)
    {
        BinaryPrimitives.WriteInt32LittleEndian(bytes, Length);
        BinaryPrimitives.WriteInt32LittleEndian(bytes[4..], (int)Kind | (HeadBytes << 8));
        BinaryPrimitives.WriteInt32LittleEndian(bytes[8..], BatchOffset);
        BinaryPrimitives.WriteUInt64LittleEndian(bytes[12..], BodyChecksum);
        BinaryPrimitives.WriteUInt32LittleEndian(bytes[ChecksumAt..], (uint)XxHash3.HashToUInt64(bytes[..ChecksumAt], seed));
    }

    private static ulong Checksum(ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail, long seed) =>
        XxHash3.HashToUInt64(tail, head.IsEmpty ? seed : (long)XxHash3.HashToUInt64(head, seed));
}
