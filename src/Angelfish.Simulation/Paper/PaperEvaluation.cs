namespace Angelfish.Simulation;

/// <summary>One point of a figure: a run, and where it stands on the x axis if that is not its throughput.</summary>
internal sealed record Trial(string Series, double X, Experiment Experiment);

/// <summary>A quantity that is plotted. Its arguments are a trial's x and its result.</summary>
internal sealed record Axis(string Label, Func<double, Measurement, double?> Read, bool IsLogarithmic = false);

internal sealed record Figure(string Name, string Title, Axis X, Axis[] Y, Trial[] Trials);

/// <summary>The experiments of the Angelfish paper's evaluation, on its five regions, with 512-byte transactions.</summary>
internal static class PaperEvaluation
{
    private static readonly Axis Throughput = new("thousand tx/s committed", (_, result) => result.TransactionsPerSecond / 1000);
    private static readonly Axis VertexLatency = new("vertex to commit, ms", (_, result) => result.VertexLatencyMs, true);
    private static readonly Axis EndToEnd = new("arrival to commit, ms", (_, result) => result.EndToEndLatencyMs, true);

    /// <summary>The paper's rules wait for a complete round before voting, and for the whole of a 5 s timeout.</summary>
    public static IReadOnlyList<(string Name, ReplicaSettings Settings)> Rules { get; } =
    [
        ("the paper's rules",
            new ReplicaSettings { EarlyVote = false, ImmediateTimeout = false, Timeout = TimeSpan.FromSeconds(5) }),
        ("our defaults", new ReplicaSettings()),
    ];

    /// <param name="basis">The committee's size, the seed and the durations. The paper has 50 validators.</param>
    public static Figure[] Figures(Experiment basis)
    {
        // The paper's machines have 16 cores, of which the node would use four, and 16 Gbit/s.
        basis = basis.With(ProposePolicy.Vertices, 1) with { Costs = new MachineCosts { LinkBitsPerSecond = 16e9 } };
        return [ProposeRates(basis), VotesAgainstEmptyVertices(basis), Leaders(basis), Slow(basis), Crashed(basis),
            Parents(basis), Bytes(basis)];
    }

    private static Experiment With(this Experiment experiment, ProposePolicy policy, double rate) =>
        experiment with { Settings = experiment.Settings with { Propose = policy, ProposeRate = rate } };

    /// <summary>Payloads start small, so under a heavy load they need time to grow and to clear the backlog.</summary>
    private static IEnumerable<Trial> Loads(string series, Experiment experiment, params double[] thousands) =>
        thousands.Select(load => new Trial(
            series, load, experiment with { Rate = 1000 * load, WarmUp = (load > 100 ? 6 : 1) * experiment.WarmUp }));

    private static int Faulty(Experiment basis) => (basis.Nodes - 1) / 3;

    private static Figure ProposeRates(Experiment basis)
    {
        double[] loads = [0.1, 30, 100, 400, 1200];
        return new("propose-rate", "Latency against throughput", Throughput, [VertexLatency, EndToEnd],
        [
            .. Loads("rate 1.0 (Sailfish-style)", basis.With(ProposePolicy.Always, 1), loads),
            .. Loads("rate 0.8", basis.With(ProposePolicy.Vertices, 0.8), loads),
            .. Loads("rate 0.4", basis.With(ProposePolicy.Vertices, 0.4), loads),
            .. Loads("vertices", basis, loads),
            .. Loads("parcels (adaptive)", basis.With(ProposePolicy.Adaptive, 1), loads),
        ]);
    }

    private static Figure VotesAgainstEmptyVertices(Experiment basis) => new(
        "votes", "Votes against empty vertices, at propose rate 0.4", Throughput, [VertexLatency, EndToEnd],
        [
            .. Loads("votes", basis.With(ProposePolicy.Vertices, 0.4), 30, 400, 1200),
            .. Loads("empty vertices (Sailfish-style)", basis.With(ProposePolicy.Always, 0.4), 30, 400, 1200),
        ]);

    private static Figure Leaders(Experiment basis)
    {
        int[] counts = [.. new[] { 1, basis.Nodes / 5, 2 * basis.Nodes / 5, basis.Nodes }.Where(count => count > 0).Distinct()];
        IEnumerable<Trial> Series(string name, double rate, int lingerMs) =>
            counts.Select(count => new Trial(name, count, basis with
            {
                Leaders = count,
                Rate = 25_000,
                Settings =
                    basis.Settings with { ProposeRate = rate, Linger = TimeSpan.FromMilliseconds(count > 1 ? lingerMs : 0) },
            }));

        return new(
            "leaders", "Several leaders a round, at 25,000 tx/s", new Axis("leaders per round", (x, _) => x),
            [VertexLatency, EndToEnd],
            [.. Series("no linger", 1, 0), .. Series("linger 100 ms", 1, 100), .. Series("no linger, rate 0.4", 0.4, 0)]);
    }

    private static Figure Slow(Experiment basis)
    {
        int[] delays = [0, 50, 100, 150];
        IEnumerable<Trial> Series(string name, ProposePolicy policy) => delays.Select(delay => new Trial(
            name, delay,
            basis.With(
                policy, 1) with
            { Slow = Faulty(basis), SlowDelay = TimeSpan.FromMilliseconds(delay), AlwaysReady = 1000 }));

        return new("slow", $"{Faulty(basis)} slow validators that never lead", new Axis("added delay, ms", (x, _) => x),
            [new Axis("% of theirs in the first quorum", (_, result) => 100 * result.SlowShare)],
            [.. Series("votes", ProposePolicy.Vertices), .. Series("empty vertices (Sailfish-style)", ProposePolicy.Always)]);
    }

    /// <summary>Dead leaders come at random, so this needs many more rounds than the others.</summary>
    private static Figure Crashed(Experiment basis) => new(
        "crashed", $"{Faulty(basis)} of {basis.Nodes} crashed", Throughput, [VertexLatency],
        [
            .. Loads("none crashed", basis, 30, 100),
            .. Loads(
                $"{Faulty(basis)} crashed",
                basis with { Crashed = Faulty(basis), Duration = (basis.Settings.ImmediateTimeout ? 5 : 50) * basis.Duration },
                30, 100),
        ]);

    private static Figure Parents(Experiment basis)
    {
        int[] waits = [0, 25, 50];
        return new("parents", "Waiting for more parents, 10 validators", Throughput, [VertexLatency],
        [
            .. waits.SelectMany(wait => Loads(
                $"wait {wait} ms",
                basis with { Nodes = 10, Duration = 10 * basis.Duration,
                    Settings = basis.Settings with { ParentWait = TimeSpan.FromMilliseconds(wait) } },
                10, 30, 100)),
        ]);
    }

    private static Figure Bytes(Experiment basis)
    {
        double[] rates = [0, 0.2, 0.4, 0.7, 1];
        return new(
            "bytes", "Bytes per round, with one transaction a vertex",
            new Axis("proposers per round, besides the leader", (x, _) => x),
            [new Axis("MB per round, all links", (_, result) => result.BytesPerRound / 1e6)],
            [.. rates.Select(
                rate =>
                    new Trial(
                        "votes", Math.Round(rate * basis.Nodes),
                        basis.With(ProposePolicy.Vertices, rate) with { Costs = null }))]);
    }
}
