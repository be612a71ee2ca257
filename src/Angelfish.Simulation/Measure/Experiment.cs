namespace Angelfish.Simulation;

/// <summary>One measured run of honest validators on a table of pings.</summary>
internal sealed record Experiment
{
    public int Nodes { get; init; } = 50;

    public int Seed { get; init; } = 1;

    public PingTable Network { get; init; } = PingTable.Gcp5;

    public int Leaders { get; init; } = 1;

    public ReplicaSettings Settings { get; init; } = new();

    /// <summary>
    /// Transactions a second over all validators. Without it, every proposer always has <see cref="AlwaysReady"/>.
    /// </summary>
    public double? Rate { get; init; }

    public int AlwaysReady { get; init; } = 1;

    public int Size { get; init; } = 512;

    /// <summary>Without these, message delays are the only cost.</summary>
    public MachineCosts? Costs { get; init; }

    /// <summary>This many of the last validators never start.</summary>
    public int Crashed { get; init; }

    /// <summary>This many of the last validators never lead and have no transactions.</summary>
    public int Slow { get; init; }

    /// <summary>Added to all that the slow validators send.</summary>
    public TimeSpan SlowDelay { get; init; }

    public TimeSpan WarmUp { get; init; } = TimeSpan.FromSeconds(3);

    public TimeSpan Duration { get; init; } = TimeSpan.FromSeconds(10);

    /// <param name="onProgress">Told the simulated time now and then. It may throw to end the run.</param>
    public Measurement Run(Action<TimeSpan>? onProgress = null)
    {
        VirtualCluster cluster = CreateCluster();
        VirtualValidator[] live = cluster.Validators[..^Crashed];
        if (!cluster.Committee.IsQuorum(VirtualValidator.SetOf(live)))
        {
            throw new InvalidDataException(
                $"{live.Length} of {Nodes} validators are no quorum, so nothing would commit; lower --crashed");
        }

        VirtualValidator[] loaded = cluster.Validators[..^Math.Max(Crashed, Slow)];
        foreach (VirtualValidator validator in loaded)
        {
            (validator.Source.Rate, validator.Source.AlwaysReady) = Rate is double rate
                ? (rate / loaded.Length, 0)
                : (0, AlwaysReady);
        }

        var meter = new Meter(cluster, live);
        SlowShareMeter? slowShare = Slow > 0 ? new SlowShareMeter(cluster, Slow) : null;
        Array.ForEach(live, validator => validator.Start());
        RunUntil(cluster, WarmUp, onProgress);
        meter.Begin();
        RunUntil(cluster, WarmUp + Duration, onProgress);
        return meter.End() with { SlowShare = slowShare?.Share };
    }

    private static void RunUntil(VirtualCluster cluster, TimeSpan end, Action<TimeSpan>? onProgress)
    {
        while (cluster.Time.Now < end)
        {
            cluster.Time.RunUntil(
                () => false, new TimeSpan(Math.Min((end - cluster.Time.Now).Ticks, TimeSpan.TicksPerSecond / 10)));
            onProgress?.Invoke(cluster.Time.Now);
        }
    }

    private VirtualCluster CreateCluster()
    {
        var delays = new TimeSpan[Nodes * Nodes];
        for (int i = 0; i < delays.Length; i++)
            delays[i] = (Network.Ping(new(i / Nodes), new(i % Nodes)) / 2) + (i / Nodes >= Nodes - Slow ? SlowDelay : default);

        // The wait for unanimous echoes saves pairings, so where those are free it is only a delay.
        ReplicaSettings settings = Costs is null ? Settings with { UnanimityWait = default } : Settings;
        return new VirtualCluster(new ClusterOptions
        {
            Seed = Seed,
            Stakes = [.. Enumerable.Repeat(1L, Nodes)],
            MayNotLead = [.. Enumerable.Range(Nodes - Slow, Slow)],
            Rules = new CommitteeRules { LeadersPerRound = Leaders },
            Settings = _ => settings,
            Delay = (from, to, _) => delays[(from.Value * Nodes) + to.Value],

            // Rounding up to this adds a fifth of a percent to a typical hop.
            Tick = new TimeSpan(Math.Max(1, (long)(delays.Average(delay => delay.Ticks) / 250))),
            Costs = Costs,
            TransactionBytes = sizeof(int) + Size,
        });
    }
}
