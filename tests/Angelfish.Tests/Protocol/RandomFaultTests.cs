using static Angelfish.Tests.Scenario;

namespace Angelfish.Tests;

/// <summary>Seeded runs with random committees, settings, loss, partitions, slow disks and crashes.</summary>
public class RandomFaultTests
{
    public static TheoryData<int> FirstSeeds => [.. Enumerable.Range(0, 20).Select(batch => 10 * batch)];

    [Theory]
    [MemberData(nameof(FirstSeeds))]
    public void Logs_agree_through_faults_and_everything_is_ordered_once_they_end(int firstSeed)
    {
        for (int seed = firstSeed; seed < firstSeed + 10; seed++)
        {
            var failure = Record.Exception(() => RunWithFaults(seed));
            Assert.True(failure is null, $"seed {seed}: {failure}");
        }
    }

    [Fact]
    public void One_seed_gives_one_run()
    {
        static List<Digest> Trace(int seed) => [.. RunWithFaults(seed).Validators.SelectMany(v => v.Log.Records).Select(r => Digest.Of(r.Bytes))];

        Assert.Equal(Trace(7), Trace(7));
        Assert.NotEqual(Trace(7), Trace(8));
    }

    private static VirtualCluster RunWithFaults(int seed)
    {
        var cluster = Started(RandomOptions(seed));
        var random = cluster.Random;
        var owed = cluster.Validators.Select(_ => new List<long>()).ToArray();
        for (int phase = 0; phase < 12; phase++)
        {
            Disturb(cluster, owed);
            for (int tick = random.Next(40); tick > 0; tick--)
            {
                foreach (var validator in cluster.Live().Where(_ => random.Next(3) == 0))
                    owed[validator.Id.Value].Add(validator.Submit());
                cluster.Run(Milliseconds(random.Next(20)));
            }
        }

        (cluster.Filter, cluster.CanReach) = (null, (_, _) => true);
        foreach (var validator in cluster.Validators)
        {
            validator.DiskSlowness = 1;
            if (validator.Replica is null)
                validator.Start();
            owed[validator.Id.Value].Add(validator.Submit());
        }
        cluster.AssertOrdered(owed.SelectMany(transactions => transactions), seconds: 300);
        Assert.All(cluster.Validators, validator => Assert.Empty(validator.Reports));
        return cluster;
    }

    private static ClusterOptions RandomOptions(int seed)
    {
        var random = new Random(seed);
        int size = random.GetItems([4, 4, 5, 7, 10], 1)[0];
        bool hasEqualStakes = random.Next(3) > 0;
        var settings = Enumerable.Range(0, size).Select(_ => new ReplicaSettings
        {
            Timeout = Milliseconds(random.GetItems([40, 200, 1000], 1)[0]),
            MaxTimeout = Seconds(4),
            Linger = Milliseconds(random.Next(2) * 10),
            EarlyVote = random.Next(3) > 0,
            Propose = random.GetItems([ProposePolicy.Adaptive, ProposePolicy.FixedRate, ProposePolicy.Always], 1)[0],
            ProposeRate = 0.5,
        }).ToArray();
        return new ClusterOptions
        {
            Seed = seed,
            Stakes = [.. Enumerable.Range(0, size).Select(_ => hasEqualStakes ? 1L : random.Next(1, 6))],
            Rules = new CommitteeRules
            {
                LeadersPerRound = random.GetItems([1, 1, 2, size], 1)[0],
                CheckpointInterval = 4,
                MaxPayloadBytes = random.GetItems([24, 1200], 1)[0],
            },
            Settings = id => settings[id],
            MinDelay = Milliseconds(1),
            MaxDelay = Milliseconds(random.Next(5, 60)),
        };
    }

    private static void Disturb(VirtualCluster cluster, List<long>[] owed)
    {
        var random = cluster.Random;
        double loss = random.GetItems([0, 0, 0.05, 0.3], 1)[0];
        cluster.Filter = envelope =>
        {
            envelope.IsDropped |= random.NextDouble() < loss;
            if (random.NextDouble() < loss / 4)
                envelope.Delay *= 20;
        };
        int size = cluster.Committee.Size;
        double cuts = random.GetItems([0, 0, 0.1, 0.4], 1)[0];
        bool[] isCut = [.. Enumerable.Range(0, size * size).Select(_ => random.NextDouble() < cuts)];
        cluster.CanReach = (from, to) => !isCut[(from.Value * size) + to.Value];

        foreach (var validator in cluster.Validators)
        {
            validator.DiskSlowness = random.Next(8) == 0 ? 100 : 1;
            if (validator.Replica is not null && random.Next(8) == 0)
            {
                // Of what it was given, it still owes what it had durably proposed.
                validator.Crash();
                var payloads = validator.Log.Records.Where(record => record.Kind == RecordKind.Proposal)
                    .Select(record => new LogPosition(BitConverter.ToInt64(record.Bytes))).Where(at => !at.IsNone);
                owed[validator.Id.Value] = [.. payloads.SelectMany(at => VirtualPayloads.Read(validator.Log.MessageAt(at)))];
            }
            if (validator.Replica is null && random.Next(2) == 0)
                validator.Start();
        }
    }
}
