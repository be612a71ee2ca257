using Angelfish.Perf;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;

// The scripts in perf/ say what the arguments are.
try
{
    switch (args)
    {
        case ["micro", string results, .. string[] rest]:
            IConfig config = DefaultConfig.Instance.WithArtifactsPath(results)
                .AddJob(Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance));
            return BenchmarkRunner.Run<MicroBenchmarks>(config, rest).Reports is { IsEmpty: false } reports
                && reports.All(report => report.Success) ? 0 : 1;
        case ["sweep", string binary, string output, .. string[] flags]:
            Sweep.Run(binary, output, flags);
            return 0;
        case ["compare", string first, string second, string pairs, .. string[] flags]:
            Comparison.Run(first, second, int.Parse(pairs, null), flags);
            return 0;
        case ["trace", _, ..]:
            TraceReport.Print(args[1..]);
            return 0;
        default:
            throw new FormatException("expected micro, sweep, compare or trace, with their arguments");
    }
}
catch (Exception error) when (error is IOException or FormatException or System.ComponentModel.Win32Exception)
{
    Console.Error.WriteLine($"error: {error.Message}");
    return 1;
}
