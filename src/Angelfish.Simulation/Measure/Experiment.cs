namespace Angelfish.Simulation;

/// <summary>One run on a table of pings, measured at the honest validators.</summary>
internal sealed record Experiment
{
    public int Nodes { get; init; } = 50;

    public int Seed { get; init; } = 1;

    public PingTable Network { get; init; } = PingTable.Gcp5;

    public int Leaders { get; init; } = 1;

    public ReplicaSettings Settings { get; init; } = new();

    /// <summary>
    /// Transactions a second over the honest validators. Without it, every proposer always has <see cref="AlwaysReady"/>.
    /// </summary>
    public double? Rate { get; init; }

    public int AlwaysReady { get; init; } = 1;

    public int Size { get; init; } = 512;

    /// <summary>Without these, message delays are the only cost.</summary>
    public MachineCosts? Costs { get; init; }

    /// <summary>This many of the last validators never start.</summary>
    public int Crashed { get; init; }

    /// <summary>This many validators, the last but for those that are down, run <see cref="Adversary"/>.</summary>
    public int Byzantine { get; init; }

    public string? Adversary { get; init; }

    /// <summary>This many of the last validators never lead and have no transactions.</summary>
    public int Slow { get; init; }

    /// <summary>Added to all that the slow validators send.</summary>
    public TimeSpan SlowDelay { get; init; }

    public TimeSpan WarmUp { get; init; } = TimeSpan.FromSeconds(3);

    public TimeSpan Duration { get; init; } = TimeSpan.FromSeconds(10);

    /// <summary>The measured time ends early once about this many rounds have gone by in it.</summary>
    public long MostRounds { get; init; } = long.MaxValue;

    /// <param name="onProgress">Told the simulated time now and then. It may throw to end the run.</param>
    public Measurement Run(Action<TimeSpan>? onProgress = null)
    {
        VirtualCluster cluster = CreateCluster();
        VirtualValidator[] honest = cluster.Validators[..Math.Max(0, Nodes - Crashed - Byzantine)];
        if (!cluster.Committee.IsQuorum(VirtualValidator.SetOf(honest)))
        {
            throw new InvalidDataException(Byzantine == 0
                ? $"{honest.Length} of {Nodes} validators are no quorum, so nothing would commit; lower --crashed"
                : $"{honest.Length} of {Nodes} validators are no quorum, so nothing is promised; lower --byzantine or --crashed");
        }

        VirtualValidator[] faulty = Corrupt(cluster, cluster.Validators[honest.Length..^Crashed]);
        VirtualValidator[] loaded = honest[..Math.Min(honest.Length, Nodes - Slow)];
        foreach (VirtualValidator validator in loaded.Concat(faulty.Where(each => each.Adversary is { ProposesLoad: true })))
        {
            (validator.Source.Rate, validator.Source.AlwaysReady) = Rate is double rate
                ? (rate / loaded.Length, 0)
                : (0, AlwaysReady);
        }

        var meter = new Meter(cluster, honest);
        SlowShareMeter? slowShare = Slow > 0 ? new SlowShareMeter(cluster, Slow) : null;
        Array.ForEach([.. honest, .. faulty], validator => validator.Start());
        RunUntil(cluster, WarmUp, () => false, onProgress);
        meter.Begin();
        RunUntil(cluster, WarmUp + Duration, () => meter.Rounds >= MostRounds, onProgress);
        return meter.End() with { SlowShare = slowShare?.Share };
    }

    private static void RunUntil(VirtualCluster cluster, TimeSpan end, Func<bool> isEnough, Action<TimeSpan>? onProgress)
    {
        while (cluster.Time.Now < end && !isEnough())
        {
            cluster.Time.RunUntil(
                () => false, new TimeSpan(Math.Min((end - cluster.Time.Now).Ticks, TimeSpan.TicksPerSecond / 10)));
            onProgress?.Invoke(cluster.Time.Now);
        }
    }

    /// <summary>Returns their processes, twins included.</summary>
    private VirtualValidator[] Corrupt(VirtualCluster cluster, VirtualValidator[] validators)
    {
        foreach (VirtualValidator validator in validators)
            validator.Adversary = Simulation.Adversary.Create(Adversary ?? "silent", cluster, validator);
        return [.. validators, .. validators.Select(validator => validator.Twin).OfType<VirtualValidator>()];
    }

    private VirtualCluster CreateCluster()
    {
        var delays = new TimeSpan[Nodes * Nodes];
        for (int i = 0; i < delays.Length; i++)
            delays[i] = (Network.Ping(new(i / Nodes), new(i % Nodes)) / 2) + (i / Nodes >= Nodes - Slow ? SlowDelay : default);

        // The wait for unanimous echoes saves pairings, so where those are free it is only a delay.
        ReplicaSettings settings = Costs is null ? Settings with { UnanimityWait = default } : Settings;

        // Without a rate a transaction is made for the vertex that carries it, so there is nothing to stream.
        if (Rate is null && settings.Propose == ProposePolicy.Adaptive)
            settings = settings with { Propose = ProposePolicy.Vertices };
        return new VirtualCluster(new ClusterOptions
        {
            Seed = Seed,
            Stakes = [.. Enumerable.Repeat(1L, Nodes)],
            MayNotLead = [.. Enumerable.Range(Nodes - Slow, Slow)],
            Rules = new CommitteeRules { Version = CommitteeRules.LatestVersion, LeadersPerRound = Leaders },
            Settings = _ => settings,
            Delay = (from, to, _) => delays[(from.Value * Nodes) + to.Value],

            // Rounding up to this adds a fifth of a percent to a typical hop.
            Tick = new TimeSpan(Math.Max(1, (long)(delays.Average(delay => delay.Ticks) / 250))),
            Costs = Costs,
            TransactionBytes = sizeof(int) + Size,
        });
    }
}
