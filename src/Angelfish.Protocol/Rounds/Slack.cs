namespace Angelfish.Protocol;

/// <summary>
/// A delay that is small beside our broadcasts while they are slowed by their own size: an eighth of the last. It is zero
/// unless our payloads are full, so no peer can raise it at a light load.
/// </summary>
internal sealed class Slack(Context context)
{
    private const int PartsOfBroadcast = 8;

    private TimeSpan _time;
    private TimeSpan _endsAt;

    public TimeSpan Time => context.Now < _endsAt ? _time : default;

    public void OnBroadcast(TimeSpan duration, bool wasFull)
    {
        TimeSpan timeout = context.Settings.Timeout;
        (_time, _endsAt) =
            ((duration < timeout ? duration : timeout) / PartsOfBroadcast, wasFull ? context.Now + timeout : default);
    }
}
