namespace Angelfish.Protocol;

/// <summary>A duration for each member, and the longest of them that a minority cannot have made up.</summary>
internal sealed class Timings(Committee committee)
{
    private readonly TimeSpan[] _durations = new TimeSpan[committee.Size];
    private readonly int[] _longestFirst = [.. Enumerable.Range(0, committee.Size)];
    private (TimeSpan Vouched, TimeSpan Median)? _ranks;

    /// <summary>A witness set takes this long or longer, and so does an honest member.</summary>
    public TimeSpan Vouched => (_ranks ??= Rank()).Vouched;

    /// <summary>The median of those that are known, if that is shorter. A slow minority moves it less.</summary>
    public TimeSpan Usual => Vouched.AtMost((_ranks ??= Rank()).Median);

    public TimeSpan this[ValidatorId member]
    {
        get => _durations[member.Value];
        set
        {
            if (value != _durations[member.Value])
                (_durations[member.Value], _ranks) = (value, null);
        }
    }

    /// <summary>Moves the member's duration a quarter of the way to a new sample, and further down after an outage.</summary>
    public void Add(ValidatorId member, TimeSpan sample)
    {
        TimeSpan old = this[member];
        this[member] = old == default ? sample : old + ((sample - old) / (4 * sample < old ? 2 : 4));
    }

    private (TimeSpan, TimeSpan) Rank()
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
        int known = order.Length;
        while (known > 1 && _durations[order[known - 1]] == default)
            known--;
        return (_durations[order[count - 1]], _durations[order[(known - 1) / 2]]);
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
