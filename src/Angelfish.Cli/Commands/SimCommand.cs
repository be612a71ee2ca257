using Angelfish.Simulation;

namespace Angelfish.Cli;

internal static class SimCommand
{
    public static Command Create()
    {
        (Flag<int> nodes, Flag<int> leaders) = (Flags.Nodes("50"), Flags.Leaders());
        Flag<PingTable> network = Flags.Network("gcp5");
        var seed = new Flag<int>("--seed", "Decides the leaders and the proposers.", text => Values.Count(text), "1");
        var rate = new Flag<double>(
            "--rate", "Transactions a second. Without it, proposers always have one, and delays are the only cost.",
            text => Values.Number(text, 0.001, 1e9));
        Flag<int> size = Flags.Size();
        var cores =
            new Flag<int>("--cores", "With --rate: how many cores each validator has.", text => Values.Count(text, 1, 1024), "4");
        var bandwidth = new Flag<double>(
            "--bandwidth", "With --rate: each validator's link in Gbit/s.", text => Values.Number(text, 0.001, 1e4), "10");
        var crashed = new Flag<int>("--crashed", "How many of the validators never start.", text => Values.Count(text), "0");
        var byzantine = new Flag<int>(
            "--byzantine", "How many validators run --adversary; the rest are measured.", text => Values.Count(text), "0");
        Flag<string> adversary = Flags.Adversary("What the --byzantine validators do");
        var duration = new Flag<TimeSpan>(
            "--duration", "Simulated seconds to measure.", text => Values.Duration(text, "s", mayBeZero: false), "20");
        var warmUp = new Flag<TimeSpan>("--warm-up", "Simulated seconds before those.", text => Values.Duration(text, "s"), "3");
        Option<bool> json = Flags.Json();
        var command =
            new Command("sim", "Run the state machine on virtual time. Example: angelfish sim --nodes 10 --network gcp5")
        {
            nodes.Option, network.Option, leaders.Option, seed.Option, rate.Option, size.Option, cores.Option, bandwidth.Option,
            crashed.Option, byzantine.Option, adversary.Option, duration.Option, warmUp.Option, json, FuzzCommand.Create(),
            AdversariesCommand.Create(), PaperCommand.Create(),
        };
        var settings = new SettingFlags(command, NodeSettings.Pacing);
        command.SetAction((parsed, cancel) =>
        {
            if (!rate.IsIn(parsed) && (cores.IsIn(parsed) || bandwidth.IsIn(parsed)))
                throw new FormatException("--cores and --bandwidth need --rate; without it, message delays are the only cost");
            if (adversary.IsIn(parsed) && !byzantine.IsIn(parsed))
                throw new FormatException("--adversary needs --byzantine, which says how many validators run it");
            settings.NoteUnreadVariables(parsed);
            var experiment = new Experiment
            {
                Nodes = nodes.In(parsed),
                Seed = seed.In(parsed),
                Network = network.In(parsed),
                Leaders = leaders.In(parsed),
                Settings = settings.ApplyTo(new NodeSettings(), parsed).Replica,
                Rate = rate.IsIn(parsed) ? rate.In(parsed) : null,
                Size = size.In(parsed),
                Costs = rate.IsIn(parsed)
                    ? new MachineCosts { Cores = cores.In(parsed), LinkBitsPerSecond = 1e9 * bandwidth.In(parsed) }
                    : null,
                Crashed = Math.Min(crashed.In(parsed), nodes.In(parsed)),
                Byzantine = Math.Min(byzantine.In(parsed), nodes.In(parsed)),
                Adversary = byzantine.In(parsed) > 0 || adversary.IsIn(parsed) ? adversary.In(parsed) : null,
                WarmUp = warmUp.In(parsed),
                Duration = duration.In(parsed),
            };
            Run(experiment, parsed.GetValue(json), cancel);
            return Task.CompletedTask;
        });
        return command;
    }

    private static void Run(Experiment experiment, bool asJson, CancellationToken cancel)
    {
        // Nothing else makes time pass for a validator that is a quorum by itself.
        if (experiment.Nodes == 1 && experiment.Costs is null)
            throw new FormatException("one validator alone has no message delays to simulate; give --rate, or more --nodes");
        Measurement result = experiment.Run(now =>
        {
            cancel.ThrowIfCancellationRequested();
            Terminal.Progress(
                $"{now.TotalSeconds:0.0} of {(experiment.WarmUp + experiment.Duration).TotalSeconds:0.0} simulated seconds");
        });
        Terminal.EndProgress();

        // A run in which the logs did not agree has thrown by now.
        if (asJson)
            PrintJson(result);
        else
            PrintText(experiment, result);
    }

    private static void PrintJson(Measurement result) => Terminal.Json(json =>
    {
        json.WriteRounded("vertex_latency_ms", result.VertexLatencyMs);
        json.WriteRounded("end_to_end_latency_ms", result.EndToEndLatencyMs);
        json.WriteRounded("tx_per_second", result.TransactionsPerSecond);
        json.WriteRounded("parcel_share", result.ParcelShare);
        json.WriteRounded("round_ms", result.RoundMs);
        json.WriteRounded("bytes_per_round", result.BytesPerRound);
        json.WriteNumber("commits", result.Commits);
        json.WriteBoolean("logs_agree", true);
    });

    private static void PrintText(Experiment experiment, Measurement result)
    {
        static string Milliseconds(double? value) => value is null ? "none" : $"{value:#,0.0} ms";
        Console.WriteLine($"{experiment.Nodes} simulated validators, {experiment.Duration.TotalSeconds:0.0} s");
        Terminal.Row("  vertex latency", Milliseconds(result.VertexLatencyMs));
        Terminal.Row("  end-to-end latency", Milliseconds(result.EndToEndLatencyMs));
        Terminal.Row("  throughput", $"{result.TransactionsPerSecond:N0} tx/s, {100 * (result.ParcelShare ?? 0):0}% by parcel");
        Terminal.Row("  round", $"{Milliseconds(result.RoundMs)}, {result.BytesPerRound ?? 0:N0} bytes");
        Terminal.Row("  logs agree", $"yes, on {result.Commits:N0} commits");
    }
}
