using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>Loads a local cluster, reads its counters at both ends of the measured time, and compares the logs.</summary>
internal static class Benchmark
{
    public static async Task<BenchResult> RunAsync(
        LocalCluster cluster, ClusterPlan plan, LoadPlan load, bool scrapes, CancellationToken cancel)
    {
        HostAndPort[] targets = [.. cluster.Validators.Select(validator => plan.ClientAddress(validator.Id))];
        using var loadFailed = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        Task<(Sample[] Samples, TimeSpan At)> first = SampleAfterAsync(cluster, load.WarmUp, loadFailed.Token);
        Task<(Sample[] Samples, TimeSpan At)> last = SampleAfterAsync(cluster, load.End, loadFailed.Token);
        Task scraping = scrapes ? ScrapeAsync(cluster, load.End, loadFailed.Token) : Task.CompletedTask;
        try
        {
            LoadResult result = await LoadGenerator.RunAsync(targets, cluster.Dialler, load, cancel);
            ((Sample[] before, TimeSpan start), (Sample[] after, TimeSpan end)) = (await first, await last);
            await scraping;
            return new BenchResult(
                plan, load, result, before, after, end - start, await CompareLogsAsync(cluster, result.Sent, cancel));
        }
        catch (IOException)
        {
            // A validator's own words say more than a broken connection to it does.
            await loadFailed.CancelAsync();
            await Task.Delay(500, cancel);
            cluster.ThrowIfAnyExited();
            throw;
        }
    }

    private static async Task ScrapeAsync(LocalCluster cluster, TimeSpan duration, CancellationToken cancel)
    {
        for (TimeSpan end = Clock.Now + duration; Clock.Now < end; await Task.Delay(1000, cancel))
            await Task.WhenAll(cluster.Validators.Select(validator => validator.Http.ScrapeAsync(cancel)));
    }

    private static async Task<(Sample[], TimeSpan)> SampleAfterAsync(
        LocalCluster cluster, TimeSpan delay, CancellationToken cancel)
    {
        await Task.Delay(delay, cancel);
        TimeSpan asked = Clock.Now;
        return (await cluster.SampleAsync(cancel), (asked + Clock.Now) / 2);
    }

    /// <summary>
    /// Each log must hold exactly the transactions that were sent, and all must have one chain hash at a commit that
    /// covers them. Returns how they differ, or null.
    /// </summary>
    private static async Task<string?> CompareLogsAsync(LocalCluster cluster, long sent, CancellationToken cancel)
    {
        Sample[] samples =
            await cluster.WaitAsync(sample => sample["committed_transactions"] >= sent && sample["commit_index"] > 0, cancel)
            ?? await cluster.SampleAsync(cancel);
        if (Array.Find(samples, sample => sample["committed_transactions"] != sent) is Sample odd)
            return $"validator {odd["validator"]} has output {odd["committed_transactions"]:N0} transactions of {sent:N0} sent";
        long index = samples.Min(sample => sample["commit_index"]);
        string[] hashes =
            await Task.WhenAll(cluster.Validators.Select(validator => validator.Http.ChainHashAsync(index, cancel)));
        return hashes.Distinct().Count() == 1 ? null : $"the chain hashes at commit {index} differ";
    }
}
