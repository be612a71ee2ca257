using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>
/// A ring from one producer to one consumer, which may share a loop. Posting never fails: a full ring is followed by
/// one of twice the size. So each producer holds itself to a bound, and <see cref="Count"/> is there for that.
/// </summary>
internal sealed class Mailbox<T>
{
    private readonly Action _wakeConsumer;
    private Ring _writing;
    private Ring _reading;
    private MailboxCounters _counters;

    public Mailbox(int capacity, Action wakeConsumer)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(int.IsPow2(capacity), true);
        _wakeConsumer = wakeConsumer;
        _writing = _reading = new Ring(capacity, 0);
    }

    public int Count => (int)(Volatile.Read(ref _counters.Posted) - Volatile.Read(ref _counters.Taken));

    public void Post(in T item)
    {
        long posted = _counters.Posted;
        if (posted - Math.Max(_writing.Start, Volatile.Read(ref _counters.Taken)) == _writing.Items.Length)
            _writing = _writing.Next = new Ring(2 * _writing.Items.Length, posted);
        _writing.Items[posted & (_writing.Items.Length - 1)] = item;
        Volatile.Write(ref _counters.Posted, posted + 1);
        _wakeConsumer();
    }

    public bool TryTake(out T item)
    {
        long taken = _counters.Taken;
        if (taken == Volatile.Read(ref _counters.Posted))
        {
            item = default!;
            return false;
        }
        if (_reading.Next is Ring next && next.Start == taken)
            _reading = next;
        item = _reading.Items[taken & (_reading.Items.Length - 1)];
        Volatile.Write(ref _counters.Taken, taken + 1);
        return true;
    }

    private sealed class Ring(int capacity, long start)
    {
        public readonly T[] Items = new T[capacity];
        public readonly long Start = start;
        public volatile Ring? Next;
    }
}

/// <summary>Each side's counter has a cache line of its own.</summary>
[StructLayout(LayoutKind.Explicit, Size = 192)]
internal struct MailboxCounters
{
    [FieldOffset(64)]
    public long Posted;

    [FieldOffset(128)]
    public long Taken;
}
