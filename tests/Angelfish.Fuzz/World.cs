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

    private static void RunTo(VirtualCluster cluster, int round) =>
        cluster.Time.RunUntil(() => cluster.Validators[1].Replica?.Round.Value >= round, TimeSpan.FromMinutes(1));
}
