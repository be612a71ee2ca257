using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>With a wait of 11 ms, peers that are 10 ms away are near; with 1 ms they are far.</summary>
public class UnsignedEchoTests
{
    private static readonly ReplicaSettings Near = Eager with { UnanimityWait = Milliseconds(11), ImmediateTimeout = true };

    [Theory]
    [InlineData(11, true)]
    [InlineData(1, false)]
    public void Echoes_go_unsigned_only_between_near_peers(int wait, bool areUnsigned)
    {
        var script = new Script(settings: Near with { UnanimityWait = Milliseconds(wait) });
        script.Start();
        script.Run(200);
        HashSet<bool> seen = [];
        script.Network = packet => _ = packet.IsEchoes && seen.Add(packet.IsUnsigned);
        script.Load(1000, script.All);
        Assert.Equal([areUnsigned], seen);
    }

    /// <summary>
    /// Unanimity is tried again once in 128 rounds, so eight times in all. A trial spends the savings of three rounds of four
    /// vertices, twelve waits, and one more for each of the three vertices that a slow echo makes unanimous.
    /// </summary>
    [Theory]
    [InlineData("down", 0)]
    [InlineData("silent", 12)]
    [InlineData("slow", 15)]
    [InlineData("silent to one", 12)]
    public void A_faulty_member_costs_only_the_trials_of_unanimity_more_than_if_all_echoes_were_signed(string fault, int waits)
    {
        long RoundsIn20Seconds(ReplicaSettings settings)
        {
            var script = new Script(settings: settings, mayNotLead: 3);
            var (a, z) = (script.All[0], script.All[3]);
            script.Corrupt(z);
            script.Network = packet =>
            {
                if (packet.From != z || !packet.IsEchoes)
                    return;
                packet.Drop(fault == "silent" || (fault == "silent to one" && packet.To == a));
                packet.Delay(fault == "slow" ? 60 : 10);
            };
            script.Start(fault == "down" ? script.All[..3] : script.All);
            script.RunUntil(() => a.Replica.Round.Value >= 800, seconds: 200);
            long round = a.Replica.Round.Value;
            script.Run(20_000);
            return a.Replica.Round.Value - round;
        }

        Assert.InRange(RoundsIn20Seconds(Near), RoundsIn20Seconds(Eager) - 1 - (8 * waits * 11 / 20), 1001);
    }

    [Fact]
    public void A_validator_that_misses_unanimity_gets_the_signatures_also_after_the_others_restart()
    {
        var script = new Script(settings: Near, mayNotLead: 3);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        z.Adversary = new UnsignedEchoes(script.Cluster, z);
        script.Start();
        script.RunToRound(10);
        script.Network = packet => packet.Drop(packet.To == a);
        script.Run(25);
        Assert.True(b.Replica.Round > a.Replica.Round);
        z.Crash();
        Restart(b);
        Restart(c);
        script.Network = null;
        script.RunToCommit(30);
    }
}
