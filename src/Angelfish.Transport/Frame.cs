using System.Buffers.Binary;
using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>What a stream carries after its hello: a 4-byte little-endian length, and a body of that many bytes.</summary>
internal static class Frame
{
    public const int PrefixBytes = sizeof(int);

    public static PooledBuffer Rent(BufferPool pool, int bodyBytes)
    {
        PooledBuffer frame = pool.Rent(PrefixBytes + bodyBytes, ahead: PrefixBytes);
        BinaryPrimitives.WriteInt32LittleEndian(frame.Span, bodyBytes);
        return frame;
    }

    public static PooledBuffer Copy(BufferPool pool, ReadOnlySpan<byte> body)
    {
        PooledBuffer frame = Rent(pool, body.Length);
        body.CopyTo(Body(frame));
        return frame;
    }

    public static Span<byte> Body(PooledBuffer frame) => frame.Span[PrefixBytes..];

    public static void Truncate(PooledBuffer frame, int bodyBytes)
    {
        frame.Truncate(PrefixBytes + bodyBytes);
        BinaryPrimitives.WriteInt32LittleEndian(frame.Span, bodyBytes);
    }
}
