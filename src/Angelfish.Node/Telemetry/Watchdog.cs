namespace Angelfish.Node;

/// <summary>Once a second, off the loops: takes in their samples, and says what an unfit validator is waiting for.</summary>
internal static class Watchdog
{
    private static readonly TimeSpan Repeat = TimeSpan.FromSeconds(30);

    public static async Task RunAsync(Vitals vitals, NodeMetrics metrics, Logger logger, Task ended)
    {
        using var timer = new PeriodicTimer(TimeSpan.FromSeconds(1));
        (TimeSpan warnAt, bool hasWarned) = (Clock.Now + vitals.LongestPause, false);
        while (await Task.WhenAny(timer.WaitForNextTickAsync().AsTask(), ended) != ended)
        {
            metrics.TakeSamples();
            vitals.Busy.Update();
            Health health = vitals.Health;
            if (health.IsFit)
            {
                if (hasWarned)
                    logger.Info($"fit to serve again, at commit {vitals.Feed.Latest.Index}");
                (warnAt, hasWarned) = (Clock.Now, false);
            }
            else if (Clock.Now >= warnAt)
            {
                (warnAt, hasWarned) = (Clock.Now + Repeat, true);
                ReplicaState state = vitals.State;
                logger.Warn($"{(vitals.IsAdvancing ? health.Ailment : "nothing commits")} in round {state.Round.Value}; linked " +
                    $"to {state.Linked.Count} of {vitals.Setup.Committee.Size - 1} peers; waiting for {health.WaitingFor}");
            }
        }
    }
}
