namespace Angelfish.Protocol;

/// <summary>A duration for each member, and the longest of them that a minority cannot have made up.</summary>
internal sealed class Timings(Committee committee)
{
    private readonly TimeSpan[] _durations = new TimeSpan[committee.Size];
    private readonly int[] _longestFirst = [.. Enumerable.Range(0, committee.Size)];
    private TimeSpan? _vouched;

    /// <summary>A witness set takes this long or longer, and so does an honest member.</summary>
    public TimeSpan Vouched => _vouched ??= FindVouched();

    public TimeSpan this[ValidatorId member]
    {
        get => _durations[member.Value];
        set
        {
            if (value != _durations[member.Value])
                (_durations[member.Value], _vouched) = (value, null);
        }
    }

    /// <summary>Moves the member's duration a quarter of the way to a new sample, and further down after an outage.</summary>
    public void Add(ValidatorId member, TimeSpan sample)
    {
        TimeSpan old = this[member];
        this[member] = old == default ? sample : old + ((sample - old) / (4 * sample < old ? 2 : 4));
    }

    private TimeSpan FindVouched()
    {
        // An insertion sort, since the order seldom changes much.
        Span<int> order = _longestFirst;
        for (int sorted = 1; sorted < order.Length; sorted++)
        {
            for (int i = sorted; i > 0 && _durations[order[i]] > _durations[order[i - 1]]; i--)
                (order[i], order[i - 1]) = (order[i - 1], order[i]);
        }

        (ValidatorSet slowest, int count) = (default, 0);
        while (!committee.IsWitnessSet(slowest))
            slowest.Add(new ValidatorId(order[count++]));
        return _durations[order[count - 1]];
    }
}

internal static class Durations
{
    public static TimeSpan AtMost(this TimeSpan duration, TimeSpan limit) => duration < limit ? duration : limit;

    public static TimeSpan AtLeast(this TimeSpan duration, TimeSpan limit) => duration > limit ? duration : limit;

    /// <summary>Doubled that many times, up to a limit.</summary>
    public static TimeSpan Doubled(this TimeSpan duration, int times, TimeSpan limit) =>
        new TimeSpan(duration.Ticks << Math.Min(times, 16)).AtMost(limit);
}
