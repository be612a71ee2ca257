namespace Angelfish.Simulation;

/// <summary>Makes a seed's committee, settings and adversaries. The limits are tiny, so that rare paths run.</summary>
internal static class FuzzSetup
{
    public static T Pick<T>(this Random random, params ReadOnlySpan<T> choices) => choices[random.Next(choices.Length)];

    /// <summary>In these runs the timeout is far above the delays, so that a rate shows whether anybody waits for it.</summary>
    public static bool IsTimed(int seed) => seed % 8 == 0;

    public static VirtualCluster Create(int seed, bool usesRealSignatures, bool changes, out string description)
    {
        var random = new Random(seed);

        // A round costs n cubed, so the larger committees get fewer of the seeds.
        int size = usesRealSignatures ? 4 : random.Pick(4, 4, 4, 4, 4, 4, 7, 7, 7, 10);
        bool hasEqualStakes = random.Next(3) > 0;
        long[] stakes = [.. Enumerable.Range(0, size).Select(_ => hasEqualStakes ? 1L : random.Next(1, 6))];
        (int leaders, int depth, int slowest) =
            (random.Pick(1, 1, 2, size), random.Pick(4, 4, 6, 16, 64), random.Pick(5, 20, 50));

        // In half of the runs the validators take each other for near, and so leave their echoes unsigned when they can.
        int[] waits = random.Next(2) == 0 ? [slowest + 1] : [0, 1, 10, slowest + 1];
        int spares = changes ? random.Pick(1, 3, 4) : 0;
        ReplicaSettings[] settings = [.. Enumerable.Range(0, size + spares).Select(
                _ => RandomSettings(
                    random, slowest) with { UnanimityWait = TimeSpan.FromMilliseconds(random.Pick<int>(waits)) })];

        // One committee in five is of the first version. In half of the others, everybody uses parcels where it can.
        int version = seed % 5 == 0 ? 1 : CommitteeRules.LatestVersion;
        if (version > 1 && random.Next(2) == 0)
            settings = [.. settings.Select(each => each with { Propose = ProposePolicy.Adaptive, ProposeRate = 1 })];
        if (IsTimed(seed))
            settings = [.. settings.Select(each => Timed(each, slowest))];
        var cluster = new VirtualCluster(new ClusterOptions
        {
            Seed = seed,
            Stakes = stakes,
            Spares = spares,
            MayNotLead = leaders < size && random.Next(4) == 0 ? [Array.IndexOf(stakes, stakes.Min())] : [],
            Rules = new CommitteeRules
            {
                Version = version,
                LeadersPerRound = leaders,
                GarbageDepth = depth,
                CheckpointInterval = random.Next(1, Math.Min(depth, 8) + 1),
                MaxPayloadBytes = random.Pick(12, 24, 1200),
            },
            Settings = id => settings[id],
            Delay = (_, _, random) => TimeSpan.FromMilliseconds(random.Next(1, slowest + 1)),
            Tick = TimeSpan.FromMilliseconds(1),
            MaxWork = TimeSpan.FromMilliseconds(random.Pick(0, 1, 3)),
            LoneRound = TimeSpan.FromMilliseconds(slowest),
            UsesRealSignatures = usesRealSignatures,
            RecordsPerSnapshot = random.Pick(10, 40, 40, 400),
        });
        bool prunes = random.Next(4) == 0;
        foreach (VirtualValidator validator in cluster.Machines)
            validator.Prunes = prunes && random.Next(8) > 0;
        cluster.Observers.AddRange([new PromiseCheck(cluster), new BoundsCheck(cluster)]);
        description = $"version {version}, n = {size}, K = {leaders}, D = {depth}, stakes {string.Join(' ', stakes)}" +
            Corrupt(cluster, changes);
        return cluster;
    }

    private static ReplicaSettings RandomSettings(Random random, int slowestMilliseconds) => new()
    {
        Timeout = TimeSpan.FromMilliseconds(slowestMilliseconds * random.Pick(1, 4, 10)),
        MaxTimeout = TimeSpan.FromMilliseconds(slowestMilliseconds * 80),
        Linger = TimeSpan.FromMilliseconds(random.Pick(0, 0, slowestMilliseconds)),
        EarlyVote = random.Next(3) > 0,
        ImmediateTimeout = random.Next(4) > 0,
        Propose = random.Pick(ProposePolicy.Adaptive, ProposePolicy.Adaptive, ProposePolicy.Always),
        ProposeRate = random.Pick(1, 1, 0.5),
        ResumeFromCheckpoint = true,
        OutputWindow = random.Pick(1, 8, 512),
    };

    private static ReplicaSettings Timed(ReplicaSettings settings, int slowestMilliseconds) => settings with
    {
        Timeout = settings.MaxTimeout,
        IdleInterval = TimeSpan.FromMilliseconds(slowestMilliseconds),
        ImmediateTimeout = true,
        UnanimityWait = settings.UnanimityWait.AtMost(TimeSpan.FromMilliseconds(0.55 * slowestMilliseconds)),
    };

    /// <summary>In most runs as much stake is faulty as may be. In half of them all of it runs one adversary.</summary>
    private static string Corrupt(VirtualCluster cluster, bool changes)
    {
        // Where the committee changes, half of the adversaries aim at that.
        string Choose() => changes && cluster.Random.Next(2) == 0
            ? Adversary.OfChanges[cluster.Random.Next(Adversary.OfChanges.Count)].Name
            : Adversary.All[cluster.Random.Next(Adversary.All.Count)].Name;
        (ValidatorSet honest, string names) = (cluster.Committee.Everyone, "");
        VirtualValidator[] candidates = [.. cluster.Validators];
        cluster.Random.Shuffle(candidates);
        string? shared = cluster.Random.Next(2) == 0 ? Choose() : null;
        foreach (VirtualValidator validator in candidates.Take(cluster.Random.Pick(0, 1, candidates.Length, candidates.Length)))
        {
            if (!cluster.Committee.IsQuorum(honest - ValidatorSet.Of(validator.Id)))
                continue;
            honest.Remove(validator.Id);
            Assign(validator);
        }

        foreach (VirtualValidator spare in cluster.Machines[candidates.Length..].Where(_ => cluster.Random.Next(4) == 0))
            Assign(spare);
        return names;

        void Assign(VirtualValidator validator)
        {
            string name = shared ?? Choose();
            validator.Adversary = Adversary.Create(name, cluster, validator);
            names += $", {validator.Id} is {name}";
        }
    }
}
