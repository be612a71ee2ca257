using System.Diagnostics;
using System.Text.Json;
using Angelfish.Node;

namespace Angelfish.Chaos;

/// <summary>Measures a restart, a catch-up and a soak, each under load from <c>angelfish load</c>.</summary>
internal static class Endurance
{
    private static readonly int[] Others = [0, 1, 2];
    private static readonly int[] Last = [3];

    /// <summary>From the start of a killed validator to a commit that needs its votes.</summary>
    public static async Task<string> RestartAsync(string binary, int basePort, int gigabytes)
    {
        using var cluster = new Cluster(binary, basePort);
        await cluster.InitAsync(garbageDepth: 1024);
        while ((await cluster.StatusAsync(3))["log_bytes"] < gigabytes * 1e9)
            await RateOfAsync(cluster.Load(Cluster.All, "max", 3));
        await cluster.KillAsync(0);
        List<string> times = [];
        for (int trial = 0; trial < 5; trial++)
        {
            await RateOfAsync(cluster.Load([1, 2, 3], "max", 0.5));
            await cluster.KillAsync(3);
            var watch = Stopwatch.StartNew();
            cluster.Start(3);
            await cluster.WaitAsync("the links", Last, status => status["peers_connected"] == 2);
            double linked = watch.Elapsed.TotalSeconds;
            await CommitOneAsync(cluster, 3);
            times.Add($"{linked:0.00} / {watch.Elapsed.TotalSeconds:0.00}");
        }

        return $"with {(await cluster.StatusAsync(3))["log_bytes"] / 1e9:0.0} GB of log and another validator down, seconds " +
            $"until linked / until its own transaction commits: {string.Join(", ", times)}";
    }

    public static async Task<string> CatchUpAsync(string binary, int basePort, int rounds, int rate)
    {
        using var cluster = new Cluster(binary, basePort);
        await cluster.InitAsync(garbageDepth: 1024);
        await cluster.KillAsync(3);

        // The rounds are missed at a tenth of the rate, so that four logs fit on one disk.
        while ((await cluster.StatusAsync(0))["round"] < rounds)
            await RateOfAsync(cluster.Load(Others, $"{rate / 10}", 5));
        using Child load = cluster.Load(Others, $"{rate}", 3600);
        await Task.Delay(3000);
        (Status before, var watch) = (await cluster.StatusAsync(0), Stopwatch.StartNew());
        cluster.Start(3);
        await cluster.WaitAsync(
            "the order", Last, status => status["ordered_index"] > before["commit_index"] && !IsOrdering(status), 600);
        double ordered = watch.Elapsed.TotalSeconds;
        await cluster.WaitAsync("the output", Last, status => !status.Is("catching_up"), 600);
        (Status after, Status late, double seconds) =
            (await cluster.StatusAsync(0), await cluster.StatusAsync(3), watch.Elapsed.TotalSeconds);
        load.Signal(9);
        await cluster.KillAsync(0);
        await CommitOneAsync(cluster, 3);
        return $"missed {before["round"]} rounds and {before["log_bytes"] / 1e9:0.0} GB; ordered all after {ordered:0.0} s " +
            $"and output all after {seconds:0.0} s, in {late["peak_rss_bytes"] / 1e6:0} MB, while the others committed " +
            $"{(after["committed_transactions"] - before["committed_transactions"]) / seconds:0} of {rate} tx/s; it then " +
            $"carried the quorum";
    }

    /// <summary>Prints the largest figure among three validators, for each tenth of the time.</summary>
    public static async Task<string> SoakAsync(string binary, int basePort, int seconds, int rate)
    {
        long retention = new Node.NodeSettings().RetentionBytes;
        using var cluster = new Cluster(binary, basePort);
        await cluster.InitAsync(garbageDepth: 1024);
        await cluster.KillAsync(3);
        Task<double> load = RateOfAsync(cluster.Load(Others, $"{rate}", seconds));
        Console.WriteLine("seconds  resident MB  open files  log MB");
        long largestLog = 0;
        for (int tenth = 1; tenth <= 10; tenth++)
        {
            (long resident, int files, long log) = (0, 0, 0);
            for (var watch = Stopwatch.StartNew(); watch.Elapsed.TotalSeconds < seconds / 10.0; await Task.Delay(250))
            {
                foreach (int node in Others)
                {
                    (long bytes, int open) = cluster[node].Usage();
                    (resident, files) = (Math.Max(resident, bytes), Math.Max(files, open));
                    log = Math.Max(
                        log, new DirectoryInfo(Path.Combine(cluster.NodeDirectory(node), "log")).GetFiles()
                            .Sum(file => file.Exists ? file.Length : 0));
                }
            }

            Console.WriteLine($"{tenth * seconds / 10,7}  {resident / 1e6,11:0.0}  {files,10}  {log / 1e6,6:0}");
            largestLog = Math.Max(largestLog, log);
        }

        return largestLog > retention
            ? throw new BreachException($"a log reached {largestLog} bytes, which is over its retention of {retention}")
            : $"{await load:0} of {rate} tx/s with one validator down, and at most {largestLog / 1e6:0} MB of " +
                $"{retention / 1e6:0} in a log";
    }

    private static bool IsOrdering(Status status) => status["ordered_index"] < status["checkpoint_index"];

    private static async Task<double> RateOfAsync(Child load)
    {
        using (load)
            return JsonElement.Parse(await load.OutputAsync()).GetProperty("tx_per_second").GetDouble();
    }

    private static async Task CommitOneAsync(Cluster cluster, int node)
    {
        using var submitter =
            new Submitter(await NodeConnection.OpenAsync(cluster.ClientPort(node), ClientMode.Submit, 0, default));
        await submitter.SubmitAsync(new byte[1]).WaitAsync(TimeSpan.FromMinutes(1));
    }
}
