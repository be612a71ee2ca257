namespace Angelfish.Node;

/// <summary>Once a second, off the loops: takes in their samples, and says what a stalled validator is waiting for.</summary>
internal static class Watchdog
{
    private static readonly TimeSpan Repeat = TimeSpan.FromSeconds(30);

    public static async Task RunAsync(Vitals vitals, NodeMetrics metrics, Logger logger, Task ended)
    {
        using var timer = new PeriodicTimer(TimeSpan.FromSeconds(1));
        for (TimeSpan warnAt = Clock.Now + vitals.LongestPause; await Task.WhenAny(
            timer.WaitForNextTickAsync().AsTask(), ended) != ended;)
        {
            metrics.TakeSamples();
            if (vitals.IsAdvancing)
                warnAt = Clock.Now;
            if (vitals.IsAdvancing || Clock.Now < warnAt)
                continue;
            warnAt = Clock.Now + Repeat;
            ReplicaState state = vitals.State;
            string cause = state.Blocker.What == Awaited.Nothing ? "its own disk" : state.Blocker.ToString();
            logger.Warn($"nothing commits in round {state.Round.Value}; linked to {state.Linked.Count} of " +
                $"{vitals.Setup.Committee.Size - 1} peers; waiting for {cause}");
        }
    }
}
