using System.Buffers.Binary;

namespace Angelfish.Simulation;

/// <summary>
/// A run of transactions with consecutive numbers, which is all that a virtual payload holds. Its message states the
/// size that real transactions would have, and that is what the network and the machines charge for.
/// </summary>
internal readonly record struct TransactionRun(long First, int Count)
{
    public long End => First + Count;

    public static TransactionRun Read(ReadOnlySpan<byte> message) =>
        new(BinaryPrimitives.ReadInt64LittleEndian(message[^12..]), BinaryPrimitives.ReadInt32LittleEndian(message[^4..]));

    public static PayloadInfo Describe(ReadOnlySpan<byte> message, in PayloadPrefix prefix)
    {
        Digest digest = default;
        message[^12..].CopyTo(digest);
        return new PayloadInfo(digest, prefix.PlainSize, Read(message).Count);
    }

    public byte[] Write(Slot slot, int transactionBytes, out PayloadInfo info)
    {
        var message = new byte[PayloadPrefix.Bytes + 12];
        var prefix = new PayloadPrefix(slot, PayloadCodec.Plain, Count * transactionBytes);
        prefix.Write(message);
        BinaryPrimitives.WriteInt64LittleEndian(message.AsSpan(^12..), First);
        BinaryPrimitives.WriteInt32LittleEndian(message.AsSpan(^4..), Count);
        info = Describe(message, prefix);
        return message;
    }
}

/// <summary>The transactions that one validator's clients give it. Each source numbers them in a range of its own.</summary>
internal sealed class TransactionSource(int number, VirtualTime time)
{
    public const int RangeBits = 40;

    private readonly long _first = (long)number << RangeBits;
    private long _submitted;
    private long _taken;

    /// <summary>Transactions a second, evenly spaced from time zero on.</summary>
    public double Rate { get; set; }

    /// <summary>How many more are there whenever the validator looks.</summary>
    public int AlwaysReady { get; set; }

    public long Waiting => _submitted + (long)(Rate * time.Now.TotalSeconds) + AlwaysReady - _taken;

    public TimeSpan? NextArrival => Rate > 0 && Waiting == 0 ? ArrivalOf(_first + _taken) + TimeSpan.FromTicks(2) : null;

    public long Submit() => _first + _submitted++;

    /// <summary>When the transaction with this number arrives, at a fixed rate.</summary>
    public TimeSpan ArrivalOf(double transaction) => TimeSpan.FromSeconds((transaction - _first + 1) / Rate);

    public TransactionRun Take(int most)
    {
        var run = new TransactionRun(_first + _taken, (int)Math.Min(Waiting, most));
        _taken += run.Count;
        _submitted += AlwaysReady > 0 ? run.Count : 0;
        return run;
    }
}
