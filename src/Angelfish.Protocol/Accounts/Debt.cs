namespace Angelfish.Protocol;

/// <summary>A rate, kept as time: each cost runs up a debt, and the clock pays it off. Any thread may use it.</summary>
internal struct Debt
{
    /// <summary>Work that can be refused is done while the debt is at most this.</summary>
    public static readonly TimeSpan Burst = TimeSpan.FromMilliseconds(200);

    /// <summary>So a peer that has stopped is soon heard again.</summary>
    private static readonly TimeSpan Most = TimeSpan.FromSeconds(4);

    private long _paidAtTicks;

    public TimeSpan PaidAt => new(Volatile.Read(ref _paidAtTicks));

    public bool HasRoom(TimeSpan now) => PaidAt <= now + Burst;

    /// <summary>A cost below zero pays off debt, and saves up nothing.</summary>
    public void Charge(TimeSpan cost, TimeSpan now)
    {
        long before, after;
        do
        {
            before = Volatile.Read(ref _paidAtTicks);
            after = Math.Min(Math.Max(before, now.Ticks) + cost.Ticks, (now + Most).Ticks);
        }
        while (Interlocked.CompareExchange(ref _paidAtTicks, after, before) != before);
    }

    public bool TrySpend(TimeSpan cost, TimeSpan now)
    {
        if (!HasRoom(now))
            return false;
        Charge(cost, now);
        return true;
    }
}

/// <summary>An amount that is held, and its limit.</summary>
internal struct Holding(long limit)
{
    public long Amount { get; private set; }

    public readonly bool IsOver => Amount > limit;

    public readonly bool HasRoomFor(long more) => Amount + more <= limit;

    public void Add(long amount) => Amount += amount;
}
