using System.Collections.Concurrent;
using System.Diagnostics;
using Angelfish.Simulation;

namespace Angelfish.Cli;

internal static class FuzzCommand
{
    private const int FailuresShown = 10;

    public static Command Create()
    {
        var seeds = new Flag<(int First, int Last)>("--seeds", "A..B, both included, or one seed.", ReadSeeds, "1..1000");
        var real = new Option<bool>("--real-signatures") { Description = "Sign with blst, on four validators. Far slower." };
        var changes = new Option<bool>("--changes") { Description = "Also change the members, their stakes and the rules." };
        Flag<int> threads = Flags.Threads();
        Option<bool> json = Flags.Json();
        var command = new Command(
            "fuzz", "Search for breaches under random faults and adversaries. Example: angelfish sim fuzz --seeds 1..1000")
        {
            seeds.Option, real, changes, threads.Option, json,
        };
        command.SetAction((parsed, cancel) =>
        {
            bool hasPassed = Run(
                seeds.In(parsed), parsed.GetValue(real), parsed.GetValue(changes), threads.In(parsed),
                parsed.GetValue(json), cancel);
            cancel.ThrowIfCancellationRequested();
            return Task.FromResult(hasPassed ? 0 : 1);
        });
        return command;
    }

    private static (int, int) ReadSeeds(string text)
    {
        string[] ends = text.Split("..", 2);
        int first = Values.Count(ends[0], 0, int.MaxValue - 1);
        return (first, Values.Count(ends[^1], first, int.MaxValue - 1));
    }

    /// <summary>An interrupted search still reports what it has found.</summary>
    private static bool Run(
        (int First, int Last) seeds, bool usesRealSignatures, bool changes, int threads, bool asJson, CancellationToken cancel)
    {
        var watch = Stopwatch.StartNew();
        ConcurrentDictionary<int, string> failures = [];
        (int done, long commits, int count) = (0, 0, seeds.Last - seeds.First + 1);
        string? trace = null;
        Parallel.For(seeds.First, seeds.Last + 1, new ParallelOptions { MaxDegreeOfParallelism = threads }, (seed, loop) =>
        {
            var run = new FuzzRun(seed, usesRealSignatures, changes);
            try
            {
                run.Run();
                trace = count == 1 ? run.Trace().ToString() : null;
            }
            catch (Exception breach)
            {
                failures[seed] =
                    $"{(breach is InvariantException ? breach.Message : breach.ToString().ReplaceLineEndings(" "))} " +
                    $"({run.Description})";
            }
            if (failures.Count >= FailuresShown || cancel.IsCancellationRequested)
                loop.Stop();
            Interlocked.Add(ref commits, run.Cluster.Agreement.Log.Count);
            if (Interlocked.Increment(ref done) % 20 == 0)
                Terminal.Progress($"{done:N0} of {count:N0} seeds, {failures.Count} failed");
        });
        Terminal.EndProgress();

        foreach ((int seed, string breach) in failures.OrderBy(failure => failure.Key))
        {
            Terminal.Error($"seed {seed}: {breach}");
            string flags = (usesRealSignatures ? " --real-signatures" : "") + (changes ? " --changes" : "");
            Terminal.Note($"  to replay it: angelfish sim fuzz --seeds {seed}..{seed}{flags}");
        }
        double perSecond = done / watch.Elapsed.TotalSeconds;
        if (asJson)
        {
            Terminal.Json(json =>
            {
                json.WriteNumber("passed", done - failures.Count);
                json.WriteNumber("failed", failures.Count);
                json.WriteNumber("commits", commits);
                json.WriteRounded("seeds_per_second", perSecond);
                json.WriteString("trace", trace);
            });
        }
        else
        {
            string ending = trace is null ? $"{perSecond:#,0.0} seeds a second" : $"trace {trace}";
            Console.WriteLine(
                $"{done - failures.Count:N0} seeds passed and {failures.Count} failed; {commits:N0} commits; {ending}");
        }
        return failures.IsEmpty;
    }
}
