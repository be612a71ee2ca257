using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Runs in which a plausible reading of the protocol stalls, loses a transaction or grows without bound.</summary>
public class StallSchedules
{
    private static readonly CommitteeRules OneTransactionEach = new() { MaxPayloadBytes = 12 };

    [Fact]
    public void Lost_TC()
    {
        var script = new Script();
        var (z, a, b, c) = script.Leaders;
        script.Corrupt(z);
        script.Set(Eager with { Timeout = Milliseconds(5000) }, c);
        script.Network = packet => packet.Drop(packet.From == c);
        script.Start(a, b, c);
        script.Say(z, Timeout(1), c);
        script.RunToRound(2, c);
        script.Run(10);
        Assert.Empty(script.Promises(c, Tag.Timeout));

        Restart(c);
        script.Network = null;
        script.RunToRound(2);
        script.RunToCommit(2);
    }

    [Fact]
    public void Skipped_no_vote()
    {
        var script = new Script(rules: new() { LeadersPerRound = 2 });
        var (a, b, c, z) = script.Leaders;
        script.Corrupt(z);
        script.Network = packet => packet.Drop(packet.To == c);
        script.Start(a, b, c);
        script.Run(10);
        script.Say(z, z.Adversary.EchoOf(script.Cluster.HeaderOf(SlotOf(a, 1))), a, b);
        script.Say(z, Timeout(2), a, b);
        script.Say(z, Timeout(3), a, b);
        script.RunToRound(4, a, b);

        script.Network = packet =>
            packet.Drop(packet.To == c && !(packet.Kind == MessageKind.Certificate && packet.Statement == Timeout(3)));
        script.RunToRound(4, c);
        script.Network = null;
        script.RunToCommit(2, seconds: 120);
        Assert.Equal(SlotOf(a, 1), script.Log[0].Record.Leader);
        Assert.Equal(new Position(new Round(1), 1), new Header(script.Cluster.HeaderOf(script.Log[1].Record.Leader)).Previous);
    }

    [Fact]
    public void Bursts()
    {
        var script = new Script(settings: new ReplicaSettings());
        script.Cluster.Network.HasKeepAlives = false;
        script.Network = packet => packet.Delay(1500 - (script.Now % 1500));
        script.Start();
        script.Run(600_000);

        // There are 400 bursts. Each round takes two or three, and some rounds time out as the timeout steps down.
        Assert.InRange(script.Log.Count, 60, 200);
    }

    [Fact]
    public void Dead_leaders()
    {
        // Those who may lead are a witness set, so without them no TC forms, unless one has left its timeouts behind.
        var script = new Script(settings: new ReplicaSettings(), mayNotLead: [0, 1]);
        var (b, c, z) = (script.All[0], script.All[1], script.All[3]);
        script.Corrupt(z);
        script.Start(b, c);
        for (int round = 1; round <= 60; round++)
            script.Say(z, Timeout(round), b, c);
        script.Run(20_000);
        Assert.InRange(b.Replica.Round.Value, 5, 10);
    }

    [Fact]
    public void A_leader_that_is_linked_and_never_leads_costs_one_timeout_in_many_and_is_trusted_again()
    {
        var script = new Script(settings: new ReplicaSettings());
        var (b, z) = (script.All[0], script.All[3]);
        bool isMute = true;
        script.Network = packet => packet.Drop(isMute && packet.From == z);
        script.Start();
        script.Load(15_000, b);

        // A timeout for each of its turns would leave about 40 commits.
        Assert.InRange(script.Log.Count, 300, int.MaxValue);
        isMute = false;
        script.Load(20_000, b);
        Assert.Contains(script.Log.TakeLast(12), commit => commit.Record.Leader.Author == z.Id);
    }

    [Fact]
    public void Starved_proposer()
    {
        var script = new Script(mayNotLead: 2);
        var c = script.All[2];
        script.Network = packet => packet.Drop(packet.To == c && packet.IsVotes());
        script.Start();
        int sent = script.Load(500, c);
        script.Run(200);
        Assert.Equal(sent, script.Log[^1].Record.TotalTransactions);
    }

    [Fact]
    public void Slow_author_is_ordered_through_weak_edges()
    {
        var script = new Script(mayNotLead: 2);
        var c = script.All[2];
        script.Network = packet => packet.Delay(packet.From == c && packet.Vertex?.Author == c.Id ? 60 : 10);
        script.Start();
        int sent = script.Load(500, c);
        script.Settle(seconds: 1);
        Assert.Equal(sent, script.Log[^1].Record.TotalTransactions);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Slow_author_past_the_floor_is_ordered_exactly_once(bool restarts)
    {
        var script = new Script(rules: Depth(4), mayNotLead: 2);
        var c = script.All[2];
        script.Network = packet => packet.Delay(packet.From == c && packet.Vertex?.Author == c.Id ? 300 : 10);
        c.Submit();
        script.Start();
        script.RunUntil(() => Proposals(c).Count == 3);
        script.Run(1);
        Assert.DoesNotContain(script.Ordered, slot => slot.Author == c.Id);

        if (restarts)
            Restart(c);
        script.Network = null;
        script.Settle();
        script.Run(1000);
        Assert.Equal(1, script.Log[^1].Record.TotalTransactions);
        Assert.Single(c.Log.Records, record => record.Kind == RecordKind.Payload);
    }

    [Fact]
    public void Split_budget()
    {
        var script = new Script(rules: OneTransactionEach, mayNotLead: 2);
        var (a, c, z) = (script.All[0], script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Network = packet =>
        {
            if (packet.Vertex is not { } vertex || vertex.Author != c.Id)
                return;
            packet.Drop(packet.From == z);

            // A gets the first eight rounds' vertices in order, and B in reverse.
            if (packet.From == c && vertex.Round.Value <= 8)
            {
                packet.Delay(
                    Math.Max(10, 300 + (10 * (packet.To == a ? vertex.Round.Value : 9 - vertex.Round.Value)) - script.Now));
            }
        };
        Array.ForEach(new int[8], _ => c.Submit());
        script.Start();
        script.Settle(seconds: 5);
        Assert.Equal((8, 0), (script.Log[^1].Record.TotalTransactions, c.Replica.Floor.Value));
    }

    [Fact]
    public void No_commits()
    {
        var script = new Script(
            rules: OneTransactionEach, settings: Eager with { Timeout = Milliseconds(100), MaxTimeout = Milliseconds(100) });
        var (_, b, c, z) = script.Leaders;
        script.Corrupt(z);
        script.Network = packet => packet.Drop(packet.From == z && packet.IsVotes());
        script.Start(b, c, z);
        for (int round = 1; round <= 40; round++)
        {
            byte[] payload = new TransactionRun(-round, 1).Write(SlotOf(z, round), 12, out var info);
            if (script.Leader(round) == z)
                continue;
            script.Propose(z, script.HeaderOf(SlotOf(z, round), [], info), b, c);
            script.Send(z, payload, b, c);
        }
        script.Load(3000, b, c);

        Assert.True(b.Replica.Round.Value > 40);
        Assert.Empty(script.Log);
        Assert.Equal(4, Proposals(b).Count(proposal => !proposal.Record.PayloadAt.IsNone));
        Assert.Equal(
            4, script.Promises(b, Tag.Echo).Count(echo => echo.Slot.Author == z.Id && script.Leader(echo.Round.Value) != z));

        // Its own four, C's four, and twice the budget of Z's.
        Assert.Equal(4 + 4 + 8, b.Log.Records.Count(record => record.Kind == RecordKind.Payload));
    }

    [Fact]
    public void Hidden_edge()
    {
        var script = new Script(settings: Eager with { ParentWait = Milliseconds(15) }, mayNotLead: 3);
        var z = script.All[3];
        script.Corrupt(z);
        script.Network = packet =>
            packet.Drop(packet.From == z && packet.IsEchoes && packet.To != script.Leader(packet.Vertex.Value.Round.Value + 1));
        script.Start(script.All[..3]);
        script.RunToRound(2);
        double start = script.Now;
        for (int round = 2; round < 22; round++)
        {
            var next = script.Leader(round + 1);
            script.Propose(z, script.HeaderOf(SlotOf(z, round), []), next, script.All[(next.Id.Value + 1) % 3]);
            script.RunToRound(round + 1, script.Leader(round + 2));
        }

        // A round is the wait for parents and a broadcast of two steps, and now one round trip more.
        Assert.InRange((script.Now - start) / 20, 15 + 20 + 10, 15 + 20 + 20);
        Assert.InRange(script.Ordered.Count(slot => slot.Author == z.Id), 15, 20);
    }

    /// <summary>If Z leads round 1, a timeout is the first bad share that C meets; if round 4, an echo is.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(4)]
    public void Bad_shares(int roundOfZ)
    {
        var script = new Script(settings: Eager with { Timeout = Milliseconds(200) });
        var (z, a, c) = (script.Leader(roundOfZ), script.Leader(2), script.Leader(3));
        script.Corrupt(z);
        script.Network = packet =>
        {
            packet.Drop(packet.From == z && (packet.To != c || packet.Kind != MessageKind.Share));
            packet.Delay(packet.From == z ? 1 : packet.From == a ? 15 : 10);
            if (packet.From == z && (packet.IsEchoes || packet.IsTimeouts))
                packet.SpoilSignature();
        };
        script.Start();
        script.RunToCommit(20);
        Assert.Equal([(z.Id, Misbehaviour.BadShare)], script.Honest.SelectMany(each => each.Reports));

        // All that C has acted on, and could pass on, is in its log.
        var check = new SignatureCheck(script.Cluster.Committee) { Purpose = CheckPurpose.Received };
        HashSet<(CertificateKind, bool)> verdicts = [];
        foreach (var record in c.Log.Records.Where(
            record => record.Kind == RecordKind.Message && check.Certificate.TryRead(record.Bytes)))
        {
            c.Signer.Answer(check);
            verdicts.Add((check.Certificate.Kind, check.IsValid));
        }
        Assert.Equal([(CertificateKind.Timeout, true)], verdicts);
    }

    [Theory]
    [InlineData(1, null)]
    [InlineData(3, null)]
    [InlineData(1, "bad-shares")]
    [InlineData(1, "payload-withholder")]
    public void Long_absence(int leaders, string adversary)
    {
        var script =
            new Script(rules: Depth(16) with { LeadersPerRound = leaders }, settings: Eager with { Timeout = Milliseconds(100) });
        var (a, b, c, z) = script.Leaders;
        z.Adversary = Adversary.All.SingleOrDefault(each => each.Name == adversary).Create?.Invoke(script.Cluster, z);
        script.Start();
        int sent = script.Load(200, a, b, c);
        script.Network = packet => packet.Drop(packet.From == a || packet.To == a);
        while (b.Replica.Round - a.Replica.Round < 10 * 16 && script.Now < 300_000 && script.Log.Count < 5000)
            sent += script.Load(100, a, b, c);

        script.Network = null;
        sent += script.Load(500, a, b, c);
        script.Settle();
        Assert.Equal(sent, script.Log[(int)a.CommitIndex - 1].Record.TotalTransactions);

        // It then carries the quorum, also after a replay of what it fetched.
        Restart(a);
        z.Crash();
        script.RunToCommit(script.Log.Count + 10);
    }

    [Fact]
    public void Bare_quorum()
    {
        var script = new Script();
        var (a, dead, b, c) = script.Leaders;
        script.Start(a, b, c);
        for (int round = 1; round <= 40; round++)
        {
            double start = script.Now;
            script.RunToRound(round + 1);
            Assert.InRange(
                script.Now - start, script.Leader(round) == dead ? 1010 : 20, script.Leader(round) == dead ? 2010 : 20);
        }
        var ledByTheDead =
            Enumerable.Range(1, 40).Where(round => script.Leader(round) == dead).Select(round => Timeout(round)).ToList();
        Assert.All(script.Honest, each => Assert.Equal(ledByTheDead, script.Promises(each, Tag.Timeout)));
        Assert.InRange(script.Log.Count, 28, 30);
    }
}
