namespace Angelfish.Runtime;

/// <summary>Lets a log line that others can cause through a few times at once, and then once in a while.</summary>
internal struct Throttle
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan Burst = 4 * Interval;

    private TimeSpan _paidUntil;

    public bool Allows(TimeSpan now)
    {
        if (_paidUntil > now + Burst)
            return false;
        _paidUntil = (_paidUntil > now ? _paidUntil : now) + Interval;
        return true;
    }
}
