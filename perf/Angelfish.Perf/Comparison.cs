namespace Angelfish.Perf;

/// <summary>Runs two builds in turn. A machine's speed drifts, so only the ratios within pairs mean anything.</summary>
internal static class Comparison
{
    public static void Run(string first, string second, int pairs, string[] flags)
    {
        List<(BenchRun A, BenchRun B)> runs = [];
        for (int pair = 0; pair < Math.Max(1, pairs); pair++)
        {
            // Whichever goes second finds the disk still busy, so they take turns at that too.
            BenchRun? early = pair % 2 == 1 ? BenchRun.Of(second, flags) : null;
            runs.Add((BenchRun.Of(first, flags), early ?? BenchRun.Of(second, flags)));
            Console.WriteLine($"A {runs[^1].A}\nB {runs[^1].B}");
        }

        (string, Func<BenchRun, double>)[] figures =
            [("tx/s", run => run.PerSecond), ("CPU per transaction", run => run.CpuMicroseconds),
                ("mean latency", run => run.Latency("mean"))];
        foreach ((string name, Func<BenchRun, double> read) in figures)
        {
            double[] ratios = [.. runs.Select(pair => read(pair.B) / read(pair.A)).Order()];
            double median = (ratios[(ratios.Length - 1) / 2] + ratios[ratios.Length / 2]) / 2;
            Console.WriteLine($"B / A, {name}: median {median:0.00}, from {ratios[0]:0.00} to {ratios[^1]:0.00}");
        }
    }
}
