using K4os.Compression.LZ4;

namespace Angelfish.Node;

/// <summary>Makes and opens payload messages. The digest is always of the plain bytes.</summary>
internal static class PayloadCoder
{
    /// <summary>LZ4 allocates its tables when it is first used.</summary>
    public static void Prepare()
    {
        var packed = new byte[64];
        int length = LZ4Codec.Encode(new byte[256], packed);
        LZ4Codec.Decode(packed.AsSpan(0, length), new byte[256]);
    }

    /// <summary>A frame for a payload of this size. The caller fills <see cref="Transactions"/>.</summary>
    public static PooledBuffer RentFrame(BufferPool pool, int plainSize, bool isParcel = false) =>
        Frame.Rent(pool, PayloadPrefix.BytesOf(isParcel) + plainSize);

    public static Span<byte> Transactions(PooledBuffer frame, bool isParcel = false) =>
        Frame.Body(frame)[PayloadPrefix.BytesOf(isParcel)..];

    /// <summary>Finishes a filled frame, or gives a compressed one in its place if that saves a sixteenth.</summary>
    public static PooledBuffer Finish(BufferPool pool, PooledBuffer frame, Slot slot, long parcelNumber = 0)
    {
        int plainSize = Transactions(frame, slot.IsParcel).Length;
        return Label(Shrink(pool, frame, slot.IsParcel), slot, plainSize, parcelNumber);
    }

    /// <summary>The part of <see cref="Finish"/> that needs no slot.</summary>
    public static PooledBuffer Shrink(BufferPool pool, PooledBuffer frame, bool isParcel)
    {
        ReadOnlySpan<byte> plain = Transactions(frame, isParcel);
        PooledBuffer packed = RentFrame(pool, plain.Length - 1 - (plain.Length / 16), isParcel);
        Span<byte> room = Transactions(packed, isParcel);
        int packedSize = MayShrink(plain, room) ? LZ4Codec.Encode(plain, room) : 0;
        if (packedSize > 0)
        {
            Frame.Truncate(packed, PayloadPrefix.BytesOf(isParcel) + packedSize);
            (frame, packed) = (packed, frame);
        }
        packed.Release();
        return frame;
    }

    /// <summary>The rest of it.</summary>
    public static PooledBuffer Label(PooledBuffer frame, Slot slot, int plainSize, long parcelNumber = 0)
    {
        PayloadCodec codec = Transactions(frame, slot.IsParcel).Length < plainSize ? PayloadCodec.Lz4 : PayloadCodec.Plain;
        new PayloadPrefix(slot, codec, plainSize, parcelNumber).Write(Frame.Body(frame));
        return frame;
    }

    /// <summary>Checks a peer's payload down to the length of each transaction, and hashes it.</summary>
    public static bool TryInspect(
        ReadOnlySpan<byte> message, Committee committee, BufferPool pool, out Slot slot, out PayloadInfo info)
    {
        (slot, info) = (default, default);
        if (!PayloadPrefix.TryRead(message, committee, out PayloadPrefix prefix)
            || (prefix.Codec == PayloadCodec.Lz4 && Lz4Block.Measure(message[prefix.Length..]) != prefix.PlainSize))
        {
            return false;
        }

        PooledBuffer unpacked = prefix.Codec == PayloadCodec.Lz4 ? pool.Rent(prefix.PlainSize) : default;
        ReadOnlySpan<byte> plain = message[prefix.Length..];
        if (!unpacked.IsNone)
            plain = unpacked.Span[..Math.Max(0, LZ4Codec.Decode(plain, unpacked.Span))];

        // The hash streams the bytes into the cache, where the walk from length to length then finds them.
        Digest digest = Digest.Of(plain);
        if (plain.Length == prefix.PlainSize && ClientWire.MeasureTransactions(plain, out int count) == plain.Length)
            (slot, info) = (prefix.Slot, new PayloadInfo(digest, plain.Length, count));
        unpacked.Release();
        return !info.IsEmpty;
    }

    /// <summary>The transactions of a payload from our own log, in the message itself or in <paramref name="scratch"/>.</summary>
    public static ArraySegment<byte> Open(ArraySegment<byte> message, ref byte[] scratch)
    {
        if (!PayloadPrefix.TryRead(message, out PayloadPrefix prefix))
            throw new InvalidDataException("a commit names a record that is not a payload");
        if (prefix.Codec == PayloadCodec.Plain)
            return message[prefix.Length..];
        if (scratch.Length < prefix.PlainSize)
            scratch = GC.AllocateUninitializedArray<byte>(Math.Max(prefix.PlainSize, 2 * scratch.Length));
        var plain = new ArraySegment<byte>(scratch, 0, prefix.PlainSize);
        return LZ4Codec.Decode(message.AsSpan(prefix.Length), plain) == prefix.PlainSize
            ? plain
            : throw new InvalidDataException("a payload in the log does not unpack to its stated size");
    }

    /// <summary>A large payload is judged by three samples, since a pass over bytes that do not shrink is wasted.</summary>
    private static bool MayShrink(ReadOnlySpan<byte> plain, Span<byte> scratch)
    {
        const int SampleBytes = 16 * 1024;
        if (plain.Length < 8 * SampleBytes)
            return true;
        for (int half = 0; half <= 2; half++)
        {
            ReadOnlySpan<byte> sample = plain.Slice(half * ((plain.Length - SampleBytes) / 2), SampleBytes);
            if (LZ4Codec.Encode(sample, scratch[..(SampleBytes - (SampleBytes / 16))]) > 0)
                return true;
        }

        return false;
    }
}
