using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Runs in which a plausible reading of the protocol forks. A fork or a broken promise fails a test by itself.</summary>
public class ForkSchedules
{
    private static readonly CommitteeRules TwoLeaders = new() { LeadersPerRound = 2 };

    [Fact]
    public void Counted_twice()
    {
        var script = new Script();
        var (a, b, _, z) = script.Leaders;
        script.Corrupt(z);

        // A hears only B's echo of a1 and what Z tells it. Of A, the others see a1's header at B and no more.
        script.Network = packet => packet.Drop(
            (packet.From == a && !(packet.To == b && packet.Kind == MessageKind.Header))
            || (packet.Vertex == SlotOf(a, 1) && packet.From == b && packet.To != a)
            || (packet.To == a && packet.Vertex != SlotOf(a, 1) && !(packet.From == z && script.Now < 100)));
        script.Start();
        script.Run(20);
        script.Say(z, z.Adversary.EchoOf(script.Cluster.HeaderOf(SlotOf(a, 1))), a);
        script.Send(z, script.CertificateOf(CertificateKind.Commit, Vote(2, 1), z), a);
        script.Run(20);
        script.Say(z, Vote(2, 1), a);
        script.RunUntil(() => b.CommitIndex > 0);

        Assert.Equal((1, 0), (script.SupportOf(a, 2), a.CommitIndex));
        script.Network = null;
        script.RunToCommit(5);
        Assert.Equal(SlotOf(b, 2), script.Log[0].Record.Leader);
    }

    [Fact]
    public void Unequal_prefixes()
    {
        var script = new Script(rules: TwoLeaders, settings: Eager with { Linger = Milliseconds(100) });
        var (a, b, z, c) = script.Leaders;
        script.Set(Eager, z);
        script.Network = packet => packet.Drop(packet.To == z && (
            (packet.Vertex == SlotOf(c, 1) && z.Replica?.Round.Value < 2)
            || (packet.IsVotes(2) && (packet.From == c || packet.Kind == MessageKind.Certificate))));
        b.Submit();
        script.Start();

        script.RunUntil(() => a.CommitIndex == 2 && z.CommitIndex > 0);
        Assert.Equal([2, 2, 2, 1], new[] { a, b, c, z }.Select(each => script.SupportOf(each, 2)));
        Assert.Equal(new Position(new Round(1), 1), z.Replica.Position);
        script.RunToCommit(6);
        Assert.Equal([SlotOf(a, 1), SlotOf(c, 1), SlotOf(b, 1)], script.Ordered.Take(3));
    }

    [Fact]
    public void Late_edge()
    {
        var script = new Script(rules: TwoLeaders);
        var (a, b, z, c) = script.Leaders;
        script.Set(Eager with { Propose = ProposePolicy.Always, ParentWait = Milliseconds(15) }, a, c, z);
        script.Network = packet =>
        {
            if (packet.Vertex == SlotOf(c, 1) && packet.IsEchoes && packet.To != c)
                packet.Delay(packet.To == b ? 200 : 20);
        };
        script.Start();
        script.RunToCommit(6);

        Assert.Equal([1, 1, 1], new[] { a, b, z }.Select(each => script.SupportOf(each, 2)));
        Assert.All(
            [a, c, z],
            (VirtualValidator each) => Assert.Contains(SlotOf(c, 1), EdgesOf(script.Cluster.HeaderOf(SlotOf(each, 2)))));
        Assert.Equal(new Position(new Round(1), 1), new Header(script.Cluster.HeaderOf(SlotOf(b, 2))).Previous);
        Assert.DoesNotContain(script.Log, commit => commit.Record.Leader == SlotOf(c, 1));
        Assert.Contains(SlotOf(c, 1), script.Ordered);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Forgotten_timeout(bool restarts)
    {
        var script = new Script();
        var (a, b, c, _) = script.Leaders;
        script.Network = packet =>
            packet.Drop(packet.IsTimeouts ? packet.To != b : packet.IsEchoes ? packet.To != a : packet.From == b);
        script.Start();
        script.RunToRound(2, b);
        Assert.Equal(1, c.Replica.Round.Value);

        script.Network = packet => packet.Drop(packet.To == c && packet.Vertex != SlotOf(a, 1));
        if (restarts)
            Restart(c);
        script.RunToRound(2, c);
        Assert.Equal(0, script.SupportOf(c, 2));
        script.Network = null;
        script.RunToCommit(5);
    }

    [Fact]
    public void Forgotten_echo()
    {
        var script = new Script();
        var (a, b, c, z) = script.Leaders;
        script.Corrupt(z);
        byte[] payload = new TransactionRun(-1, 1).Write(SlotOf(z, 1), 12, out var info);
        byte[] first = script.HeaderOf(SlotOf(z, 1), []), second = script.HeaderOf(SlotOf(z, 1), [], info);
        script.Network = packet => packet.Drop(packet.To == c && packet.From != z);
        script.Start(a, b, c);
        script.Propose(z, first, a, c);
        script.Run(30);

        Restart(c);
        script.Propose(z, second, b, c);
        script.Send(z, payload, b, c);
        script.Run(30);
        script.Propose(z, first, c);
        script.Run(30);
        script.Network = null;
        script.RunUntil(() => script.Ordered.Contains(SlotOf(z, 1)));
        script.RunToCommit(script.Log.Count);
        Assert.Equal([z.Adversary.EchoOf(first)], script.Promises(c, Tag.Echo).Where(echo => echo.Slot == SlotOf(z, 1)));
        Assert.Equal(0, script.Log[^1].Record.TotalTransactions);
    }

    [Fact]
    public void A_payload_that_an_equivocator_got_stored_twice_is_replayed()
    {
        var script = new Script();
        var (a, b, c, z) = script.Leaders;
        script.Corrupt(z);
        byte[] payload = new TransactionRun(-1, 1).Write(SlotOf(z, 1), 12, out var info);
        script.Start(a, b, c);
        script.Send(z, payload, a, b, c);
        script.Send(z, script.HeaderOf(SlotOf(z, 1), [], info with { Digest = default }), c);
        script.Propose(z, script.HeaderOf(SlotOf(z, 1), [], info), a, b);
        script.Network = packet => packet.Delay(packet.To == c && packet.Kind == MessageKind.Payload ? 200 : 10);
        script.RunToCommit(30);
        Assert.Equal(2, c.Log.Records.Count(record => record.Kind == RecordKind.Payload));

        Restart(c);
        Assert.True(c.CommitIndex >= 30 && script.Ordered.Contains(SlotOf(z, 1)));
    }

    [Fact]
    public void Floor_overtakes()
    {
        var script = new Script(rules: Depth(4), settings: Eager with { Timeout = Milliseconds(100) });
        var (a, b, _, _) = script.Leaders;
        script.Network = packet => packet.Drop(packet.From == a || packet.To == a);
        a.Submit();
        script.Start();
        script.RunToRound(100, b);
        a.Submit();

        script.Network = null;
        script.Settle();
        Assert.True(a.Replica.Floor.Value > 90);
        Assert.Single(Proposals(a), proposal => new Header(proposal.Header).Slot.Round.Value == 1);
        Assert.Equal(2, script.Log[^1].Record.TotalTransactions);
    }

    [Fact]
    public void Batched_commits()
    {
        var script = new Script(rules: Depth(4), settings: Eager with { IdleInterval = Milliseconds(250) }, mayNotLead: 3);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Corrupt(z);

        // z1 comes too late for any honest edge, and z4, which names it, is first reached by round 6's leader.
        script.Network = packet => packet.Drop(
            (packet.Vertex == SlotOf(z, 4) && packet.IsEchoes && packet.To.Replica?.Round.Value < 6)
                || (packet.To == c && packet.IsVotes(6, 7)));
        script.Start(a, b, c);
        script.RunToRound(5);
        byte[] z1 = script.HeaderOf(SlotOf(z, 1), []), z4 = script.HeaderOf(SlotOf(z, 4), [z1]);
        script.Propose(z, z1, a, b, c);
        script.Propose(z, z4, a, b, c);
        script.RunToRound(6);
        script.Send(z, script.CertificateOf(CertificateKind.Vertex, z.Adversary.EchoOf(z4), a, b, c), a, b, c);

        script.RunUntil(() => a.CommitIndex == 6);
        Assert.Equal(4, c.CommitIndex);
        script.RunToCommit(9);
        Assert.Contains(SlotOf(z, 4), script.Ordered);
        Assert.DoesNotContain(SlotOf(z, 1), script.Ordered);
    }

    [Theory]
    [InlineData(6)]
    [InlineData(5)]
    public void Even_split(int size)
    {
        var script = new Script(size);
        script.Network = packet => packet.Drop(packet.From.Id.Value < 3 != packet.To.Id.Value < 3);
        script.Start();
        int sent = script.Load(100, script.All);
        script.Run(60_000);
        Assert.Empty(script.Log);

        script.Network = null;
        script.Settle();
        Assert.Equal(sent, script.Log[^1].Record.TotalTransactions);
    }

    [Theory]
    [InlineData(1, "none", false)]
    [InlineData(1, "forged", false)]
    [InlineData(1, "true", true)]
    [InlineData(2, "none", false)]
    [InlineData(2, "forged", false)]
    [InlineData(2, "true", true)]
    public void A_leader_that_passes_over_another_is_echoed_only_with_a_true_TC_or_NVC(int leaders, string proof, bool isEchoed)
    {
        var script = new Script(rules: new() { LeadersPerRound = leaders });
        var (first, second, watcher, other) = script.Leaders;
        script.Corrupt(first, second, other);
        script.Start(watcher);
        byte[] skipped = script.HeaderOf(SlotOf(first, 1), [], previous: default(Position));
        script.Propose(first, skipped, watcher);
        script.Say(other, first.Adversary.EchoOf(skipped), watcher);

        var (kind, statement) = leaders == 1 ? (CertificateKind.Timeout, Timeout(1)) : (CertificateKind.NoVote, Vote(2, 1));
        byte[] certificate = proof == "none" ? []
            : proof == "true" ? script.CertificateOf(kind, statement, first, second, other)
            : second.Adversary.CertificateOf(kind, statement, VirtualValidator.SetOf([first, second, other]));
        script.Propose(
            second,
            script.HeaderOf(
                SlotOf(second, 2), [skipped], default, new Position(new Round(leaders - 1), leaders - 1), certificate), watcher);
        script.Run(100);
        Assert.Equal(isEchoed, script.Promises(watcher, Tag.Echo).Any(echo => echo.Slot == SlotOf(second, 2)));
        Assert.Equal(!isEchoed, watcher.Reports.Any(report => report.Peer == second.Id));
    }

    private static List<Slot> EdgesOf(byte[] header) =>
        [.. Enumerable.Range(0, new Header(header).EdgeCount).Select(i => new Header(header).EdgeSlot(i))];
}
