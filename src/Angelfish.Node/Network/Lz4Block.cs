using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>
/// Checks an LZ4 block before the library sees it. The format forbids a match at distance zero, but the library copies
/// one, and so leaves in the output whatever the buffer held. Such a payload would open to other bytes than were hashed.
/// </summary>
internal static class Lz4Block
{
    private const int ShortestMatch = 4;

    /// <summary>How many bytes the block unpacks to, or -1 if it is malformed.</summary>
    public static long Measure(ReadOnlySpan<byte> block)
    {
        long size = 0;
        for (int at = 0; at < block.Length;)
        {
            int token = block[at++];
            long literals = ReadLength(block, ref at, token >> 4);
            size += literals;
            if (literals == block.Length - at)
                return size;
            if (literals > block.Length - at - sizeof(ushort))
                return -1;
            at += (int)literals + sizeof(ushort);
            int distance = BinaryPrimitives.ReadUInt16LittleEndian(block[(at - sizeof(ushort))..]);
            if (distance == 0 || distance > size)
                return -1;
            size += ShortestMatch + ReadLength(block, ref at, token & 15);
        }

        return -1;
    }

    /// <summary>A nibble of 15 goes on in bytes, up to the first that is not 255.</summary>
    private static long ReadLength(ReadOnlySpan<byte> block, ref int at, int nibble)
    {
        long length = nibble;
        for (bool goesOn = nibble == 15; goesOn && at < block.Length; at++)
            (length, goesOn) = (length + block[at], block[at] == byte.MaxValue);
        return length;
    }
}
