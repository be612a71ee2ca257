using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

public class MischiefTests
{
    /// <summary>Made-up vertices reach the log, and nobody forks, stops signing or blames an honest peer.</summary>
    [Theory]
    [InlineData(1, 4, 1, 4, true)]
    [InlineData(2, 4, 2, 12, false)]
    [InlineData(3, 4, 3, 16, true)]
    [InlineData(4, 7, 1, 8, false)]
    [InlineData(5, 7, 2, 16, true)]
    public void Well_formed_mischief_beside_restarts_and_pruning_does_no_harm(
        int seed, int size, int leaders, int depth, bool prunes)
    {
        var settings = new ReplicaSettings
        {
            Timeout = Milliseconds(100),
            MaxTimeout = Milliseconds(400),
            IdleInterval = Milliseconds(5),
            ResumeFromCheckpoint = prunes,
        };
        var script = new Script(Options(size, settings) with
        {
            Seed = seed,
            Rules = Depth(depth) with { LeadersPerRound = leaders },
            Delay = (_, _, random) => Milliseconds(0.5 + (4 * random.NextDouble())),
            MaxWork = Milliseconds(1),
            RecordsPerSnapshot = 30,
        });
        var (faulty, honest) = (script.All[..((size - 1) / 3)], script.All[((size - 1) / 3)..]);
        Array.ForEach(faulty, each => each.Adversary = Adversary.Create("mischief", script.Cluster, each));
        Array.ForEach(honest, each => each.Prunes = prunes);
        script.Start();
        for (int turn = 0; turn < 12; turn++)
        {
            var one = honest[turn % honest.Length];
            script.Load(200, honest);
            one.EffectsUntilCrash = script.Cluster.Random.Next(20);
            script.RunUntil(() => one.Replica is null);
            script.Run(turn % 4 == 3 ? 500 : 20);
            one.Start();
        }

        Array.ForEach(faulty, each => each.Crash());
        long target = honest.Max(each => each.Replica.CommitIndex) + 20;
        script.RunUntil(() => honest.All(each => each.CommitIndex >= target && each.IsSettled));
        Assert.All(honest, each => Assert.Equal(Signing.Active, each.Replica.Signing));
        Assert.DoesNotContain(honest.SelectMany(each => each.Reports), report => report.Peer.Value >= faulty.Length);
        Assert.Equal(prunes, honest.All(each => each.Log.First.Value > 1));

        // Their state machines were given no transactions.
        Assert.NotEqual(0, faulty.Sum(script.TransactionsOrderedOf));
    }
}
