using System.Diagnostics;

namespace Angelfish.Chaos;

/// <summary>Three validators at their peak, with the fourth member down and hostile in turn.</summary>
internal static class Hostility
{
    private const long MemoryCap = 300_000_000;
    private static readonly int[] Honest = [0, 1, 2];

    /// <summary>The hostile member runs in this process, whose CPU time is reported.</summary>
    public static async Task<string> RunAsync(string binary, int basePort, int seconds, params string[] runFlags)
    {
        using var cluster = new Cluster(binary, basePort, ["--retention", "1GiB", .. runFlags]);
        await cluster.InitAsync(garbageDepth: 64);
        await cluster.KillAsync(3);
        double before = await MeasureAsync(cluster, seconds);
        foreach (string harm in HostileMember.Harms)
        {
            (double rate, TimeSpan cpu, long frames) = (0, Environment.CpuUsage.TotalTime, 0);
            var watch = Stopwatch.StartNew();
            using (var member = new HostileMember(cluster.NodeDirectory(3), harm))
            {
                await cluster.WaitAsync("the hostile member's links", Honest, status => status["peers_connected"] == 3);
                (rate, frames) = (await MeasureAsync(cluster, seconds), member.FramesSent);
            }

            double cores = (Environment.CpuUsage.TotalTime - cpu) / watch.Elapsed;
            long memory = (await Task.WhenAll(Honest.Select(cluster.StatusAsync))).Max(status => status["peak_rss_bytes"]);
            double after = await MeasureAsync(cluster, seconds);
            Console.WriteLine(
                $"{harm,-15}{rate,9:N0} tx/s, {200 * rate / (before + after),4:0}% of that with it down; {memory / 1e6:0} MB " +
                $"at most; " +
                $"it sent {frames:N0} messages with {cores:0.00} cores");
            if (rate == 0 || frames == 0 || memory > MemoryCap)
            {
                throw new BreachException(
                    $"under {harm} the validators committed {rate} tx/s in {memory} bytes, for {frames} messages");
            }

            before = after;
        }

        return $"the others kept committing, in under {MemoryCap / 1e6} MB each";
    }

    private static async Task<double> MeasureAsync(Cluster cluster, int seconds)
    {
        using Child load = cluster.Load(Honest, "max", seconds + 60);
        await Task.Delay(1500);
        (Status first, var watch) = (await cluster.StatusAsync(0), Stopwatch.StartNew());
        await Task.Delay(1000 * seconds);
        return ((await cluster.StatusAsync(
            0))["committed_transactions"] - first["committed_transactions"]) / watch.Elapsed.TotalSeconds;
    }
}
