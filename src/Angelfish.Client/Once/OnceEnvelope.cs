using System.Buffers.Binary;
using System.Runtime.InteropServices;
using Blake3;

namespace Angelfish.Client;

/// <summary>The first 16 bytes of an envelope's hash.</summary>
internal readonly record struct EnvelopeId(int A, int B, int C, int D)
{
    /// <summary>It is seeded, so that nobody can fill one chain of a table.</summary>
    public override int GetHashCode() => HashCode.Combine(A, B, C, D);
}

/// <summary>
/// A transaction that is to be shown once: a mark, an expiry, a nonce and the content. The log has no clock, so its time is
/// counted in transactions and commits. That bounds how many envelopes can be alive, at any rate.
/// </summary>
internal static class OnceEnvelope
{
    public const int HeadBytes = 32;

    /// <summary>A copy counts only within this much of the log's time before its expiry.</summary>
    public const long Window = 1 << 22;

    /// <summary>What a commit adds to the log's time. Each transaction adds 1.</summary>
    public const long CommitTime = 64;

    /// <summary>Short of the window, so that it has also opened at a node that is a little behind.</summary>
    private const long Lifetime = Window / 8 * 7;

    private const int ExpiryAt = 8;
    private const int NonceAt = 16;

    private static ReadOnlySpan<byte> Mark => [0xAF, (byte)'O', (byte)'N', (byte)'C', (byte)'E', 0, 0, 1];

    /// <summary>The time of the commit's first transaction.</summary>
    public static long TimeOf(Commit commit) => (CommitTime * commit.Index) + commit.TransactionsBefore;

    /// <summary>Every transaction up to the head is earlier than this, and every other is later.</summary>
    public static long TimeOf(LogHead head) => (CommitTime * head.Commit) + head.Transactions;

    /// <summary>What is wrong with a content of this length, or null.</summary>
    public static string? CheckLength(int length) => length + HeadBytes > ClientWire.MaxTransactionBytes
        ? $"the transaction is too large; one that is shown once has at most {ClientWire.MaxTransactionBytes - HeadBytes} bytes"
        : ClientWire.CheckLength(length);

    public static bool Is(ReadOnlySpan<byte> transaction) => transaction.Length > HeadBytes && transaction.StartsWith(Mark);

    public static long ExpiryOf(ReadOnlySpan<byte> envelope) => BinaryPrimitives.ReadInt64BigEndian(envelope[ExpiryAt..]);

    public static bool IsInTime(long expiry, long time) => time < expiry && expiry - time <= Window;

    public static EnvelopeId IdOf(ReadOnlySpan<byte> envelope) => MemoryMarshal.Read<EnvelopeId>(Hasher.Hash(envelope).AsSpan());

    /// <summary>Writes the head, before the content. A GUID has 122 bits from the system's generator, without OpenSSL.</summary>
    public static void Seal(Span<byte> envelope, LogHead head)
    {
        Mark.CopyTo(envelope);
        BinaryPrimitives.WriteInt64BigEndian(envelope[ExpiryAt..], TimeOf(head) + Lifetime);
        Guid.NewGuid().TryWriteBytes(envelope[NonceAt..]);
    }
}
