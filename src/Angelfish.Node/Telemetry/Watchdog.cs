namespace Angelfish.Node;

/// <summary>Off the loops: takes in their samples, and tells the operator and the clients when the validator is unfit.</summary>
internal static class Watchdog
{
    private static readonly TimeSpan Repeat = TimeSpan.FromSeconds(30);

    public static Task RunAsync(Vitals vitals, NodeMetrics metrics, Logger logger, Task ended) =>
        Task.WhenAll(ReportAsync(vitals, metrics, logger, ended), JudgeAsync(vitals, ended));

    /// <summary>It looks more often while clients are turned away, so that they are soon let in again.</summary>
    private static async Task JudgeAsync(Vitals vitals, Task ended)
    {
        while (!ended.IsCompleted)
        {
            Health health = vitals.Health;
            vitals.Wiring.Unfitness = health.IsFit ? null : Refusals.Unfit(health);
            if (!health.IsFit)
                vitals.Wiring.Ingress.Wake();
            await Task.WhenAny(Task.Delay(health.IsFit ? 250 : 100), ended);
        }
    }

    private static async Task ReportAsync(Vitals vitals, NodeMetrics metrics, Logger logger, Task ended)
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
            else if (!vitals.Change.IsMember && !vitals.State.IsBehindRetention)
            {
                warnAt = Clock.Now + vitals.LongestPause;
            }
            else if (Clock.Now >= warnAt)
            {
                (warnAt, hasWarned) = (Clock.Now + Repeat, true);
                ReplicaState state = vitals.State;
                logger.Warn($"{(vitals.IsAdvancing ? health.Ailment : "nothing commits")} in round {state.Round.Value}; linked " +
                    $"to {state.Linked.Count} of {vitals.Committee.Size - 1} peers; waiting for {health.WaitingFor}");
            }
        }
    }
}
