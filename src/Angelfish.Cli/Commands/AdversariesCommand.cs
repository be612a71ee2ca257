using System.Collections.Concurrent;
using Angelfish.Simulation;

namespace Angelfish.Cli;

internal static class AdversariesCommand
{
    public static Command Create()
    {
        Flag<string> adversary = Flags.Adversary("Only this one");
        var nodes = new Flag<int>(
            "--nodes", "Only this size of committee, and not 4, 7 and 16.", text => Values.Count(text, 4, 256));
        var rate = new Flag<double>(
            "--rate", "Transactions a second over the honest validators.", text => Values.Number(text, 1, 1e9), "20000");
        var seed = new Flag<int>("--seed", "Decides the leaders, and the adversaries' choices.", text => Values.Count(text), "1");
        Flag<int> threads = Flags.Threads();
        var command = new Command(
            "adversaries", "Measure what each adversary costs, against a third that is down. Example: angelfish sim adversaries")
        {
            adversary.Option, nodes.Option, rate.Option, seed.Option, threads.Option,
        };
        command.SetAction((parsed, cancel) =>
        {
            string[] names = adversary.IsIn(parsed) ? [adversary.In(parsed)] : [.. Adversary.All.Select(each => each.Name)];
            IReadOnlyList<int> sizes = nodes.IsIn(parsed) ? [nodes.In(parsed)] : AdversaryTable.Sizes;
            var basis = new Experiment { Rate = rate.In(parsed), Seed = seed.In(parsed) };
            return Task.FromResult(Run(basis, names, sizes, threads.In(parsed), cancel) ? 0 : 1);
        });
        return command;
    }

    private static bool Run(Experiment basis, string[] names, IReadOnlyList<int> sizes, int threads, CancellationToken cancel)
    {
        (int Network, int Nodes)[] columns =
            [.. from network in Enumerable.Range(0, AdversaryTable.Networks.Count) from size in sizes select (network, size)];
        (string? Name, (int Network, int Nodes) Column)[] cells =
            [.. from name in names.Prepend(null) from column in columns select (name, column)];
        ConcurrentDictionary<(string?, (int, int)), Measurement> results = [];
        var options = new ParallelOptions { MaxDegreeOfParallelism = threads, CancellationToken = cancel };
        Parallel.ForEach(Partitioner.Create(cells, loadBalance: true), options, cell =>
        {
            Terminal.Progress($"{results.Count} of {cells.Length} runs are done");
            results[cell] = AdversaryTable.ExperimentFor(basis, cell.Column.Nodes, cell.Column.Network, cell.Name)
                .Run(_ => cancel.ThrowIfCancellationRequested());
        });
        Terminal.EndProgress();

        Row("", columns.Select(column => $"{AdversaryTable.Networks[column.Network].Name}, {column.Nodes}"));
        Console.WriteLine(string.Concat(Enumerable.Repeat("|---", columns.Length + 1)) + "|");
        Row("down", columns.Select(column => $"{results[(null, column)].EndToEndLatencyMs:0.0} ms"));
        List<Comparison> all = [];
        foreach (string name in names)
        {
            Comparison[] row = [.. columns.Select(column => new Comparison(results[(name, column)], results[(null, column)]))];
            Row($"`{name}`", row.Select(cell => $"{cell.Latency:0.0}×, {cell.Throughput:0%}{(cell.Holds ? "" : " (missed)")}"));
            all.AddRange(row);
        }

        Console.WriteLine(
            $"\nLatency is at most {all.Max(cell => cell.Latency):0.00} times, and throughput at least " +
            $"{all.Min(cell => cell.Throughput):0%} of, that with the same members down. The bounds are " +
            $"{Comparison.MostLatency} times and {Comparison.LeastThroughput:0%}.");
        return all.TrueForAll(cell => cell.Holds);
    }

    private static void Row(string name, IEnumerable<string> cells) =>
        Console.WriteLine($"| {name} | {string.Join(" | ", cells)} |");
}
