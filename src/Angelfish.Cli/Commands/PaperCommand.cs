using System.Collections.Concurrent;
using Angelfish.Protocol;
using Angelfish.Simulation;

namespace Angelfish.Cli;

internal static class PaperCommand
{
    private const string Columns =
        "rules,series,x,offered_tx_per_second,tx_per_second,vertex_latency_ms,end_to_end_latency_ms,round_ms," +
        "bytes_per_round,slow_share";

    public static Command Create()
    {
        Flag<string> output = Flags.Path("--out", "The directory for the CSV and SVG files.", "evaluation");
        var nodes = new Flag<int>("--nodes", "How many validators.", text => Values.Count(text, 4, ValidatorSet.Capacity), "50");
        var duration = new Flag<TimeSpan>(
            "--duration", "Simulated seconds to measure in a run.", text => Values.Duration(text, "s", false), "8");
        Flag<int> threads = Flags.Threads();
        var command = new Command(
            "paper", "Simulate the paper's evaluation, and write CSV and plots. Example: angelfish sim paper --out evaluation")
        {
            output.Option, nodes.Option, duration.Option, threads.Option,
        };
        command.SetAction((parsed, cancel) =>
        {
            var basis = new Experiment { Nodes = nodes.In(parsed), Duration = duration.In(parsed) };
            Run(basis, Directory.CreateDirectory(output.In(parsed)).FullName, threads.In(parsed), cancel);
            return Task.CompletedTask;
        });
        return command;
    }

    private static void Run(Experiment basis, string directory, int threads, CancellationToken cancel)
    {
        // One row for each figure, with its version under each set of rules. Runs that figures share are made once.
        Figure[][] byRules =
            [.. PaperEvaluation.Rules.Select(rules => PaperEvaluation.Figures(basis with { Settings = rules.Settings }))];
        Figure[][] figures = [.. byRules[0].Select((_, index) => byRules.Select(each => each[index]).ToArray())];
        static IEnumerable<Experiment> RunsOf(IEnumerable<Figure> figures) =>
            figures.SelectMany(each => each.Trials).Select(trial => trial.Experiment);
        int total = RunsOf(figures.SelectMany(versions => versions)).Distinct().Count();
        ConcurrentDictionary<Experiment, Measurement> results = [];
        foreach (Figure[] versions in figures)
        {
            var runs = Partitioner.Create([.. RunsOf(versions).Except(results.Keys)], loadBalance: true);
            Parallel.ForEach(runs, new ParallelOptions { MaxDegreeOfParallelism = threads, CancellationToken = cancel }, run =>
            {
                Terminal.Progress($"{versions[0].Name}: {results.Count} of {total} runs are done");
                results[run] = run.Run(_ => cancel.ThrowIfCancellationRequested());
            });
            string path = Path.Combine(directory, versions[0].Name);
            File.WriteAllLines(path + ".csv", [Columns, .. Rows(versions, results)]);
            Plot.Draw($"{versions[0].Title} (simulated)", Panels(versions, results)).Save(path + ".svg");
            Terminal.EndProgress();
            Console.WriteLine($"{Terminal.Printable(path)}.csv and .svg");
        }
    }

    private static IEnumerable<string> Rows(Figure[] versions, ConcurrentDictionary<Experiment, Measurement> results) =>
        from version in versions.Zip(PaperEvaluation.Rules)
        from trial in version.First.Trials
        let result = results[trial.Experiment]
        select $"{version.Second.Name},\"{trial.Series}\",{trial.X},{trial.Experiment.Rate},{result.TransactionsPerSecond:0}," +
            $"{result.VertexLatencyMs:0},{result.EndToEndLatencyMs:0},{result.RoundMs:0},{result.BytesPerRound:0}," +
            $"{result.SlowShare:0.000}";

    private static Panel[][] Panels(Figure[] versions, ConcurrentDictionary<Experiment, Measurement> results) =>
    [
        .. versions[0].Y.Select(y => versions.Zip(PaperEvaluation.Rules, (figure, rules) => new Panel(
            rules.Name, figure.X.Label, y.Label, y.IsLogarithmic,
            [.. figure.Trials.GroupBy(trial => trial.Series)
                .Select(series => new Line(series.Key, [.. Points(series, figure.X, y, results)]))])).ToArray()),
    ];

    private static IEnumerable<(double, double)> Points(
        IEnumerable<Trial> trials, Axis x, Axis y, ConcurrentDictionary<Experiment, Measurement> results)
    {
        foreach (Trial trial in trials)
        {
            if ((x.Read(trial.X, results[trial.Experiment]), y.Read(trial.X, results[trial.Experiment])) is (double across,
                double up))
            {
                yield return (across, up);
            }
        }
    }
}
