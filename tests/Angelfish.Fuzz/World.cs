namespace Angelfish.Fuzz;

/// <summary>
/// Four simulated validators some way into a run that is always the same. Validator 0 has been cut off and must catch up.
/// </summary>
internal static class World
{
    public static readonly ValidatorId Byzantine = new(3);

    public static VirtualCluster Start(Action<Envelope>? watch = null)
    {
        var cluster = new VirtualCluster(new ClusterOptions
        {
            Rules = new CommitteeRules
            {
                Version = CommitteeRules.LatestVersion,
                LeadersPerRound = 2,
                GarbageDepth = 4,
                CheckpointInterval = 2,
                MaxPayloadBytes = 4096,
            },
            Settings = id => new ReplicaSettings
            {
                Timeout = TimeSpan.FromMilliseconds(100),
                Propose = id == 2 ? ProposePolicy.Adaptive : ProposePolicy.Always,
            },
            Tick = TimeSpan.FromMilliseconds(5),
            RecordsPerSnapshot = 100,
        });
        cluster.Observers.AddRange(new PromiseCheck(cluster), new BoundsCheck(cluster));
        cluster.Network.Filter = watch;
        cluster.Validators[1].Source.AlwaysReady = 1;
        cluster.Validators[2].Source.Rate = 50;
        cluster.Validators[Byzantine.Value].Adversary = new Bystander(cluster, cluster.Validators[Byzantine.Value]);
        Array.ForEach(cluster.Validators, validator => validator.Start());
        RunTo(cluster, round: 3);
        cluster.Network.CanReach = (from, to) => from.Value != 0 && to.Value != 0;
        RunTo(cluster, round: 14);
        cluster.Network.CanReach = null;
        return cluster;
    }

    /// <summary>The members keep their indexes, so that the Byzantine one speaks under the same id in both epochs.</summary>
    public static Committee Next(VirtualCluster cluster) =>
        cluster.Committee.Next(cluster.Committee.Members, cluster.Committee.Rules with { LeadersPerRound = 1 });

    public static void Prepare(VirtualCluster cluster) => Array.ForEach(cluster.Validators, each => each.Prepare(Next(cluster)));

    /// <summary>The same run, continued through a change of committee and a few rounds past it.</summary>
    public static VirtualCluster StartAndChange(Action<Envelope>? watch = null)
    {
        VirtualCluster cluster = Start(watch);
        Prepare(cluster);
        cluster.Time.RunUntil(() => cluster.Validators.All(each => each.Participant?.Epoch == 1), TimeSpan.FromMinutes(1));
        RunTo(cluster, (int)cluster.Epochs[1].Committee.Start.Value + 6);
        return cluster;
    }

    private static void RunTo(VirtualCluster cluster, int round) =>
        cluster.Time.RunUntil(() => cluster.Validators[1].Replica?.Round.Value >= round, TimeSpan.FromMinutes(1));
}
