namespace Angelfish.Node;

/// <summary>A validator that is told to stop takes nothing more, and first finishes what it has taken.</summary>
internal static class Drain
{
    /// <summary>What clients get to read their last receipts.</summary>
    private static readonly TimeSpan Linger = TimeSpan.FromSeconds(1);

    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(5);

    /// <param name="failed">Completes if the validator fails meanwhile.</param>
    public static async Task RunAsync(Vitals vitals, IngressRole ingress, TransactionsRoute posts, Logger logger, Task failed)
    {
        Wiring wiring = vitals.Wiring;
        wiring.IsDraining = true;
        wiring.Ingress.Wake();
        await UntilAsync(() => ingress.HasStoppedReading, Linger);
        bool IsFinished() => !posts.AwaitsReceipts && wiring.OpenChunks == 0;
        if (!IsFinished())
            logger.Info($"taking no more transactions, and finishing those that were taken");

        // Without commits there is nothing to wait for.
        bool isFinished = false;
        await UntilAsync(
            () => (isFinished = IsFinished()) || !(vitals.IsAdvancing || vitals.IsStarting), vitals.Setup.Settings.DrainTimeout);
        posts.GiveUp();
        await UntilAsync(() => (ingress.HasAnsweredAll || !isFinished) && !posts.IsAnswering, Linger);
        if (isFinished)
        {
            logger.Info($"stopping at commit {vitals.Feed.Latest.Index}, with every transaction that was taken ordered");
            return;
        }

        logger.Warn($"stopping at commit {vitals.Feed.Latest.Index}, although some transactions that were taken are not " +
            $"ordered, since {(vitals.IsAdvancing ? "drain_timeout has passed" : "nothing commits")}; they may still commit");

        async Task UntilAsync(Func<bool> condition, TimeSpan limit)
        {
            for (TimeSpan end = Clock.Now + limit; !condition() && !failed.IsCompleted && Clock.Now < end;)
                await Task.Delay(Poll);
        }
    }
}
