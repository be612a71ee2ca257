namespace Angelfish.Node;

/// <summary>How the log's flushes are going, as the consensus loop sees them.</summary>
/// <param name="Last">What the last flush took.</param>
/// <param name="AwaitedSince">Since when something has waited for a flush, and none has ended.</param>
internal readonly record struct DiskWatch(
    long Flushes, TimeSpan Last, TimeSpan BeforeLast, TimeSpan LastEndedAt, TimeSpan? AwaitedSince)
{
    /// <summary>A flush that ended longer ago than this explains nothing that is late now.</summary>
    private static readonly TimeSpan Memory = TimeSpan.FromSeconds(1);

    /// <summary>What flushes take, leaving out a lone hiccup.</summary>
    public TimeSpan Usual => Clock.Earlier(Last, BeforeLast);

    public DiskWatch After(in FlushReport flush, bool isAwaited, TimeSpan now) => flush.Number == Flushes
        ? this with { AwaitedSince = isAwaited ? AwaitedSince ?? now : null }
        : new DiskWatch(flush.Number, flush.Took, Last, now, isAwaited ? now : null);

    public TimeSpan Wait(TimeSpan now) => now - (AwaitedSince ?? now);

    /// <summary>The time of the flush that is awaited, or of one that has just ended.</summary>
    public TimeSpan Delay(TimeSpan now) => Clock.Later(Wait(now), now - LastEndedAt < Memory ? Last : default);
}
