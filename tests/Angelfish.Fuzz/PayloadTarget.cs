using Angelfish.Transport;

namespace Angelfish.Fuzz;

/// <summary>A payload message that passes must give the same bytes whenever it is opened, whatever the memory held.</summary>
internal sealed class PayloadTarget : Target
{
    private readonly Committee _committee =
        new([new Member(1, true, [0], [0])], new CommitteeRules { Version = 2, MaxPayloadBytes = 1 << 16 });

    /// <summary>Some plain, and some in LZ4.</summary>
    public static IEnumerable<byte[]> Samples(BufferPool pool, Slot slot) =>
        new byte[][] { [0, 0, 0, 1, 7], [0, 0, 1, 0, .. new byte[256]], [.. "\0\0\0\u0003abc\0\0\0\u0002de"u8] }
            .SelectMany(plain => new[] { plain, [.. plain, .. plain, .. plain, .. plain, .. plain] })
            .Select(plain => Pack(pool, plain, slot));

    public override IEnumerable<byte[]> Seeds() =>
        [.. Samples(Pool, new Slot(new Round(1), default)), .. Samples(Pool, Slot.OfParcel(new Round(1), default))];

    protected override bool Run(Input input)
    {
        byte[] message = input.Rest();
        if (!PayloadCoder.TryInspect(message, _committee, Pool, out Slot slot, out PayloadInfo info))
            return false;
        Require(Digest.Of(Open(message, info.Size, 0x55)) == info.Digest, "it opens to other bytes than were hashed");
        byte[] plain = Open(message, info.Size + 64, 0xAA);
        Require(Digest.Of(plain) == info.Digest, "it opens to other bytes than were hashed");
        Require(
            PayloadCoder.TryInspect(Pack(Pool, plain, slot), _committee, Pool, out _, out PayloadInfo again) && again == info,
            "our own packing of it does not pass");
        return true;
    }

    private static byte[] Pack(BufferPool pool, byte[] plain, Slot slot)
    {
        PooledBuffer frame = PayloadCoder.RentFrame(pool, plain.Length, slot.IsParcel);
        plain.CopyTo(PayloadCoder.Transactions(frame, slot.IsParcel));
        frame = PayloadCoder.Finish(pool, frame, slot);
        byte[] message = [.. Frame.Body(frame)];
        frame.Release();
        return message;
    }

    private static byte[] Open(byte[] message, int scratchBytes, byte stale)
    {
        var scratch = new byte[scratchBytes];
        Array.Fill(scratch, stale);
        return [.. PayloadCoder.Open(message, ref scratch)];
    }
}
