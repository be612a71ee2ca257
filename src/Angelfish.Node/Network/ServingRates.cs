namespace Angelfish.Node;

/// <summary>How fast a peer is served from the log, in bytes a second. Only the thread that serves may ask.</summary>
internal sealed class ServingRates(Wiring wiring, NodeSettings settings, Func<(long Bytes, int Segment)> log)
{
    private const double Least = Prices.ReadBytesPerSecond;
    private const double Yielding = 12e6;

    private (TimeSpan At, long LogBytes, double Rate) _full = (default, 0, Least);

    /// <summary>At least half the rate at which our log grows, so that three servers always outrun the load.</summary>
    public double Full(TimeSpan now)
    {
        if ((now - _full.At).TotalSeconds is >= 1 and double seconds)
        {
            long bytes = log().Bytes;
            _full = (now, bytes, Math.Max(Least, (bytes - _full.LogBytes) / seconds / 2));
        }

        return _full.Rate;
    }

    /// <summary>
    /// A backlog yields to our clients while their transactions pile up, except in the older half of the retention, where it
    /// must outrun the pruning.
    /// </summary>
    public double ForBacklog(int segment, TimeSpan now) =>
        wiring.QueuedBytes > wiring.QueueLimitBytes / 2
        && (long)(log().Segment - segment) * settings.SegmentBytes < settings.RetentionBytes / 2
            ? Yielding
            : Full(now);
}
