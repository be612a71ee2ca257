using System.Buffers.Binary;

namespace Angelfish.Simulation;

/// <summary>Payloads whose transactions are 8-byte numbers.</summary>
internal static class VirtualPayloads
{
    public const int TransactionBytes = 12;

    public static byte[] Write(Slot slot, IReadOnlyList<long> transactions)
    {
        var message = new byte[PayloadPrefix.Bytes + (transactions.Count * TransactionBytes)];
        new PayloadPrefix(slot, PayloadCodec.Plain, transactions.Count * TransactionBytes).Write(message);
        for (int i = 0; i < transactions.Count; i++)
        {
            Span<byte> frame = message.AsSpan(PayloadPrefix.Bytes + (i * TransactionBytes));
            BinaryPrimitives.WriteInt32BigEndian(frame, sizeof(long));
            BinaryPrimitives.WriteInt64BigEndian(frame[4..], transactions[i]);
        }
        return message;
    }

    public static PayloadInfo Describe(ReadOnlySpan<byte> message)
    {
        ReadOnlySpan<byte> plain = message[PayloadPrefix.Bytes..];
        return new PayloadInfo(Digest.Of(plain), plain.Length, plain.Length / TransactionBytes);
    }

    public static IEnumerable<long> Read(byte[] message)
    {
        for (int at = PayloadPrefix.Bytes; at < message.Length; at += TransactionBytes)
            yield return BinaryPrimitives.ReadInt64BigEndian(message.AsSpan(at + 4));
    }
}
