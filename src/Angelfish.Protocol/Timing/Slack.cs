namespace Angelfish.Protocol;

/// <summary>
/// Delays that cost little while our broadcasts are slowed by their own size. They are zero unless our payloads are full, so
/// no peer can raise them at a light load.
/// </summary>
internal sealed class Slack(Context context)
{
    private const int PartsOfBroadcast = 8;

    private TimeSpan _broadcast;
    private TimeSpan _endsAt;

    /// <summary>For what a round may be waiting for: an eighth of our last broadcast.</summary>
    public TimeSpan Short => Broadcast / PartsOfBroadcast;

    /// <summary>For what no round waits for yet: all of it, up to a quarter of the timeout.</summary>
    public TimeSpan Long => Broadcast.AtMost(context.Settings.Timeout / 4);

    private TimeSpan Broadcast => context.Now < _endsAt ? _broadcast : default;

    public void OnBroadcast(TimeSpan duration, bool wasFull)
    {
        TimeSpan timeout = context.Settings.Timeout;
        (_broadcast, _endsAt) = (duration.AtMost(timeout), wasFull ? context.Now + timeout : default);
    }
}
