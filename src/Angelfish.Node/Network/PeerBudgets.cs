namespace Angelfish.Node;

/// <summary>
/// Each peer's share of this validator, as time: what it sends runs up a debt, which the clock pays off. Payloads that we
/// want are free, since the protocol's own budget bounds them. Any thread may use it.
/// </summary>
internal sealed class PeerBudgets(int committeeSize)
{
    /// <summary>With more debt than this, a peer gets no flow-control credit.</summary>
    private static readonly TimeSpan Allowance = TimeSpan.FromSeconds(1);

    /// <summary>So a peer that has stopped is soon heard again.</summary>
    private static readonly TimeSpan MostDebt = TimeSpan.FromSeconds(4);

    private readonly long[] _paidAtTicks = new long[committeeSize];

    /// <summary>100,000 messages a second.</summary>
    public static TimeSpan Message { get; } = TimeSpan.FromMicroseconds(10);

    /// <summary>250 certificates a second.</summary>
    public static TimeSpan Certificate { get; } = TimeSpan.FromMilliseconds(4);

    public static TimeSpan Malformed { get; } = TimeSpan.FromMilliseconds(100);

    /// <summary>Each costs us a status and our open broadcasts.</summary>
    public static TimeSpan NewLink { get; } = TimeSpan.FromMilliseconds(100);

    /// <summary>10 MB a second, of control messages and of payloads that we do not want.</summary>
    public static TimeSpan Bytes(long count) => new(count);

    public void Charge(int peer, TimeSpan cost, TimeSpan now)
    {
        long before, after;
        do
        {
            before = Volatile.Read(ref _paidAtTicks[peer]);
            after = Math.Min(Math.Max(before, now.Ticks) + cost.Ticks, (now + MostDebt).Ticks);
        }
        while (Interlocked.CompareExchange(ref _paidAtTicks[peer], after, before) != before);
    }

    public TimeSpan ThrottledUntil(int peer) => new TimeSpan(Volatile.Read(ref _paidAtTicks[peer])) - Allowance;

    /// <summary>What is still on its way within the window is then dropped unopened.</summary>
    public bool IsOverdrawn(int peer, TimeSpan now) => ThrottledUntil(peer) - Allowance > now;
}
