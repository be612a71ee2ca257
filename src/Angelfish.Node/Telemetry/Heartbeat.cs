namespace Angelfish.Node;

/// <summary>Shows that a loop turns. One with nothing to do still does so every second.</summary>
internal sealed class Heartbeat : IRole
{
    private long _ticks = Clock.Now.Ticks;

    public TimeSpan Silence => Clock.Now - new TimeSpan(Volatile.Read(ref _ticks));

    public TimeSpan Run(TimeSpan now)
    {
        Volatile.Write(ref _ticks, now.Ticks);
        return Clock.Never;
    }
}
