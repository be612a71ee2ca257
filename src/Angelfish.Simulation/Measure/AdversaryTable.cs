namespace Angelfish.Simulation;

/// <summary>Honest validators beside a third that runs an adversary, against the same validators with that third down.</summary>
internal sealed record Comparison(Measurement Beside, Measurement Down)
{
    public const double MostLatency = 3;
    public const double LeastThroughput = 0.8;

    public double Latency => (Beside.EndToEndLatencyMs ?? double.PositiveInfinity) / (Down.EndToEndLatencyMs ?? 0);

    public double Throughput => Beside.TransactionsPerSecond / Down.TransactionsPerSecond;

    public bool Holds => Latency <= MostLatency && Throughput >= LeastThroughput;
}

/// <summary>The runs that show what each adversary costs.</summary>
internal static class AdversaryTable
{
    public static IReadOnlyList<int> Sizes { get; } = [4, 7, 16];

    /// <summary>Each with the seconds that it gets to warm up.</summary>
    public static IReadOnlyList<(string Name, PingTable Pings, double WarmUp)> Networks { get; } =
        [("0.5 ms", new PingTable([[0.5]]), 0.5), ("2 ms", new PingTable([[2]]), 1), ("gcp5", PingTable.Gcp5, 3)];

    /// <param name="adversary">Without one, the third is down.</param>
    public static Experiment ExperimentFor(Experiment basis, int nodes, int network, string? adversary) => basis with
    {
        Nodes = nodes,
        Network = Networks[network].Pings,
        WarmUp = TimeSpan.FromSeconds(Networks[network].WarmUp),
        Duration = TimeSpan.FromSeconds(60),
        MostRounds = 12_000 / nodes,
        Costs = new MachineCosts(),
        Crashed = adversary is null ? (nodes - 1) / 3 : 0,
        Byzantine = adversary is null ? 0 : (nodes - 1) / 3,
        Adversary = adversary,
    };
}
