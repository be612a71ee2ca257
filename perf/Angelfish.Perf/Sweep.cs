using Angelfish.Simulation;

namespace Angelfish.Perf;

/// <summary>Finds the peak, then offers shares of it, and writes each run and a plot of latency against throughput.</summary>
internal static class Sweep
{
    private const int QuickMilliseconds = 100;

    private static readonly double[] Shares = [0.03, 0.1, 0.25, 0.33, 0.4, 0.5, 0.65, 0.8, 0.9, 2];

    /// <summary>Cloud disks write fast only in bursts, so a run that follows another at once would get a slower disk.</summary>
    private static readonly TimeSpan Rest = TimeSpan.FromSeconds(8);

    public static void Run(string binary, string output, string[] flags)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(output)) ?? ".");
        BenchRun peak = BenchRun.Of(binary, ["--rate", "max", .. flags]);
        Console.WriteLine($"peak      {peak}");
        List<(long Rate, BenchRun Run)> runs = [];
        foreach (double share in Shares)
        {
            long rate = (long)Math.Max(1, share * peak.PerSecond);
            Thread.Sleep(Rest);
            runs.Add((rate, BenchRun.Of(binary, ["--rate", $"{rate}", .. flags])));
            Console.WriteLine($"{share,4:0.00} of it {runs[^1].Run}");
        }

        File.WriteAllText(
            output + ".json",
            $"{{\"peak\": {peak.Json},\n\"runs\": [\n" +
            string.Join(",\n", runs.Select(each => $"{{\"offered\": {each.Rate}, \"result\": {each.Run.Json}}}")) + "\n]}\n");

        // Beyond the peak, the load itself falls behind, and latency only says how long the run was.
        BenchRun[] curve = [.. runs.Where(each => each.Rate < peak.PerSecond).Select(each => each.Run), peak];
        Line LineOf(string name) => new(name, [.. curve.Select(run => (run.PerSecond / 1000, run.Latency(name)))]);
        foreach (string name in (string[])["mean", "p99"])
        {
            BenchRun? most = curve.TakeWhile(run => run.Latency(name) < QuickMilliseconds).LastOrDefault();
            Console.WriteLine($"the most with its {name} under {QuickMilliseconds} ms: {most?.ToString() ?? "none"}");
        }

        string title = $"{peak.Json.GetProperty("nodes")} validators, {peak.Json.GetProperty("size")}-byte transactions";
        Plot.Draw(
            title, [[new Panel(
                "", "thousand transactions a second", "send to receipt, ms", true, [LineOf("mean"), LineOf("p99")])]])
            .Save(output + ".svg");
    }
}
