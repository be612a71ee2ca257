using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Leaders that are far slower than the others lose their turns, at no cost to distant honest members.</summary>
public class LeaderTurnTests
{
    /// <summary>A usual turn takes 20 ms, and a leader may save up a quarter of the timeout.</summary>
    [Fact]
    public void A_leader_that_is_slow_once_is_waited_for()
    {
        var script = new Script(settings: new ReplicaSettings());
        var (a, z) = (script.All[0], script.All[3]);
        Slot late = SlotOf(z, script.NextTurnOf(z, 40));
        script.Network = packet => packet.Delay(packet.Kind == MessageKind.Header && packet.Vertex == late ? 270 : 10);
        script.Start();
        script.Load(2000, a);
        Assert.Contains(script.Log, commit => commit.Record.Leader == late);
        Assert.All(script.All, each => Assert.Empty(script.Promises(each, Tag.Timeout)));
    }

    /// <summary>Each of its headers comes well inside the timeout, so the timeout alone would never pass over it.</summary>
    [Fact]
    public void A_leader_that_is_slow_again_and_again_is_skipped_and_later_trusted_again()
    {
        var script = new Script(settings: new ReplicaSettings());
        var (a, z) = (script.All[0], script.All[3]);
        (int Rounds, int Skipped, int Led) During(double milliseconds)
        {
            (var first, int commits) = (a.Replica.Round, script.Log.Count);
            script.Load(milliseconds, a);
            return ((int)(a.Replica.Round - first), script.Promises(a, Tag.Timeout).Count(timeout => timeout.Round >= first),
                script.Log.Skip(commits).Count(commit => commit.Record.Leader.Author == z.Id));
        }

        script.Network = packet => packet.Delay(packet.Kind == MessageKind.Header && packet.From == z ? 300 : 10);
        script.Start();
        During(3000);

        // Of four rounds, three take a broadcast and one a timeout: 70 ms, and 40 ms more in one cycle of 64.
        var slow = During(7000);
        Assert.InRange(slow.Rounds, 385, 400);
        Assert.InRange(slow.Skipped, (slow.Rounds / 4) - 1, (slow.Rounds / 4) + 1);
        Assert.Equal(0, slow.Led);

        script.Network = null;
        During(65 * 70);
        var prompt = During(2000);
        Assert.Equal(0, prompt.Skipped);
        Assert.InRange(prompt.Led, 24, 26);
        Assert.All(script.Promises(a, Tag.Timeout), timeout => Assert.Equal(z, script.Leader(timeout.Round.Value)));
    }

    /// <summary>Turns differ several times over between regions, and none of that may look like a slow leader.</summary>
    [Theory]
    [InlineData(4)]
    [InlineData(7)]
    [InlineData(16)]
    public void Nobody_times_out_among_honest_validators_on_three_continents(int size)
    {
        var script = new Script(Lan(size) with { Delay = (from, to, _) => PingTable.Gcp5.Ping(from, to) / 2 });
        StartLoaded(script.All);
        script.RunToCommit(100);
        Assert.All(script.All, each => Assert.Empty(script.Promises(each, Tag.Timeout)));
    }

    /// <summary>The three are a quorum, and go through many rounds while one message of the fourth is on its way.</summary>
    [Theory]
    [InlineData(50, true)]
    [InlineData(100, true)]
    [InlineData(100, false)]
    public void A_member_far_from_three_near_ones_has_its_transactions_ordered_promptly_and_keeps_up(
        int oneWay, bool linksShowIt)
    {
        TimeSpan Delay(ValidatorId from, ValidatorId to) => Milliseconds(from.Value == 3 || to.Value == 3 ? oneWay : 0.25);
        var script = new Script(linksShowIt ? Lan() with { Delay = (from, to, _) => Delay(from, to) } : Lan());
        script.Cluster.Network.Filter = envelope => envelope.Delay = Delay(envelope.From, envelope.To);
        var (near, far) = (script.All[0], script.All[3]);
        StartLoaded(script.All);
        List<(long Given, long Ordered, long Near, long Far)> samples = [];
        while (script.Now < 4000)
        {
            script.Run(oneWay);
            long given = (long)(far.Source.Rate * script.Now / 1000);
            samples.Add((given, script.TransactionsOrderedOf(far), near.CommitIndex, far.CommitIndex));
        }

        // Both within three round trips.
        var pairs = samples.Zip(samples.Skip(6), (then, now) => (Then: then, Now: now)).ToList();
        Assert.All(pairs, pair => Assert.InRange(pair.Now.Ordered, pair.Then.Given, long.MaxValue));
        Assert.All(pairs, pair => Assert.InRange(pair.Now.Far, pair.Then.Near, long.MaxValue));
    }
}
