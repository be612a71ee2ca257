namespace Angelfish.Node;

/// <summary>Which part of the last second or so each loop has had work, and the log has been flushing.</summary>
internal sealed class BusyShares(IReadOnlyList<EventLoop> loops, Recorder recorder)
{
    private (TimeSpan At, TimeSpan[] Busy) _last = (Clock.Now, new TimeSpan[loops.Count + 1]);
    private volatile double[] _shares = new double[loops.Count + 1];

    public double OfDisk => _shares[^1];

    public double OfLoop(int index) => _shares[index];

    /// <summary>One thread at a time.</summary>
    public void Update()
    {
        (TimeSpan now, TimeSpan[] busy) = (Clock.Now, [.. loops.Select(loop => loop.BusyTime), recorder.FlushTime]);
        _shares = [.. busy.Zip(_last.Busy, (after, before) => Math.Min(1, (after - before) / (now - _last.At)))];
        _last = (now, busy);
    }
}
