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

    public byte[] Write(Slot slot, int transactionBytes, out PayloadInfo info, long parcelNumber = 0)
    {
        var prefix = new PayloadPrefix(slot, PayloadCodec.Plain, Count * transactionBytes, parcelNumber);
        var message = new byte[prefix.Length + 12];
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

    /// <summary>The runs of parcels that have expired, oldest first.</summary>
    private readonly List<TransactionRun> _requeued = [];
    private long _submitted;
    private long _taken;

    /// <summary>Transactions a second, evenly spaced from time zero on.</summary>
    public double Rate { get; set; }

    /// <summary>How many more are there whenever the validator looks.</summary>
    public int AlwaysReady { get; set; }

    public long Waiting => Fresh + (_requeued.Count > 0 ? _requeued.Sum(run => run.Count) : 0);

    private long Fresh => _submitted + (long)(Rate * time.Now.TotalSeconds) + AlwaysReady - _taken;

    public TimeSpan? NextArrival => Rate > 0 && Waiting == 0 ? ArrivalOf(_first + _taken) + TimeSpan.FromTicks(2) : null;

    public long Submit() => _first + _submitted++;

    /// <summary>When the transaction with this number arrives, at a fixed rate.</summary>
    public TimeSpan ArrivalOf(double transaction) => TimeSpan.FromSeconds((transaction - _first + 1) / Rate);

    public bool Made(TransactionRun run) => run.First >> RangeBits == number;

    public void Requeue(TransactionRun run)
    {
        int index = _requeued.FindLastIndex(earlier => earlier.First < run.First) + 1;
        _requeued.Insert(index, run);
    }

    /// <summary>The oldest transactions, as far as their numbers are in a row.</summary>
    public TransactionRun Take(int most)
    {
        var run = new TransactionRun(_requeued.Count > 0 ? _requeued[0].First : _first + _taken, 0);
        while (_requeued.Count > 0 && _requeued[0].First == run.End && run.Count < most)
        {
            (TransactionRun next, int count) = (_requeued[0], Math.Min(_requeued[0].Count, most - run.Count));
            (run, _requeued[0]) = (run with { Count = run.Count + count }, new(next.First + count, next.Count - count));
            _requeued.RemoveRange(0, count == next.Count ? 1 : 0);
        }

        int fresh = run.End == _first + _taken ? (int)Math.Min(Fresh, most - run.Count) : 0;
        _taken += fresh;
        _submitted += AlwaysReady > 0 ? fresh : 0;
        return run with { Count = run.Count + fresh };
    }
}
