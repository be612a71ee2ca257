using Xunit.Abstractions;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Runs in which an author chooses which of its vertices, and which echoes of them, one validator forgets.</summary>
public class ForgettingTests(ITestOutputHelper output)
{
    /// <summary>The log then holds one header and, after it, the payload of another. A replay must not pair them.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_logged_header_that_was_forgotten_is_output_with_its_own_payload_after_a_restart(bool floods)
    {
        var script = new Script(mayNotLead: 3);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Start(a, b, c);
        script.RunToRound(100);
        Slot slot = SlotOf(z, 5);
        (byte[] header, byte[] payload) = VertexOf(script, slot, transaction: 1);
        (byte[] otherHeader, byte[] otherPayload) = VertexOf(script, slot, transaction: 2);

        // The power fails when the header is on the disk and the echo is not.
        c.Receive(z.Id, header);
        c.Receive(z.Id, payload);
        c.Step();
        int kept = c.Log.Records.Index().Last(each => each.Item.Bytes.SequenceEqual(header)).Index + 1;
        c.Log.DurableEnd = new LogPosition(kept + 1);
        c.Crash();
        c.Log.Restore(kept);
        c.Start();
        script.Run(1);

        if (floods)
            Flood(script, z, c, behind: 80);
        c.Receive(z.Id, otherHeader);
        c.Receive(z.Id, otherPayload);
        c.Log.DurableEnd = c.Log.End;
        Restart(c);

        script.Propose(z, header, a, b);
        script.Send(z, payload, a, b);
        script.RunUntil(() => script.Ordered.Contains(slot));
        script.RunToCommit(script.Log.Count);
        Assert.Equal(TransactionsOutput(a, slot), TransactionsOutput(c, slot));
    }

    /// <summary>A header that is forgotten and sent again has its proof verified again, which its author must pay for.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_leader_gets_no_more_pairings_than_its_account_pays_for_by_sending_one_header_again(bool pushesOut)
    {
        var script = new Script(settings: Eager with { ImmediateTimeout = true });
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Start(a, b, c);
        long second = Enumerable.Range(30, 800).First(round => script.Leader(round) == z && script.Leader(round - 1) == z);
        long later = Enumerable.Range((int)second + 1, 8).First(round => script.Leader(round) == z);
        script.RunToRound(later + 140);
        byte[] proven = script.HeaderOf(
            SlotOf(z, second), [script.Cluster.HeaderOf(SlotOf(script.Leader(second - 2), second - 2))], Withheld,
            new Position(new Round(second - 2), 1), script.CertificateOf(CertificateKind.Timeout, Timeout(second - 1), a, b, c));

        // It counts as two, so it pushes out the first header and then itself. Its own proof is never looked at.
        byte[] heavy = script.HeaderOf(
            SlotOf(z, later), [script.HeaderOf(SlotOf(script.Leader(later - 25), later - 25), [])], default,
            new Position(new Round(later - 25), 1),
            [.. Enumerable.Range((int)later - 24, 24).Select(round =>
                z.Adversary.CertificateOf(CertificateKind.Timeout, Timeout(round), script.Cluster.Committee.Everyone))]);
        Flood(script, z, a, behind: 130, most: Prices.MostVertices(script.Cluster.Committee) - 1);

        long pairings = 0;
        for (int i = 0; i < 2000; i++)
        {
            long before = a.Replica.Accounts[z.Id].Checks.Amount;
            a.Receive(z.Id, proven);
            a.Step();
            pairings += a.Replica.Accounts[z.Id].Checks.Amount - before;
            if (pushesOut)
                a.Receive(z.Id, heavy);
            script.Run(0.5);
        }

        output.WriteLine($"{pairings} pairings in a second; reports: {a.Reports.Count}");
        Assert.InRange(pairings, 1, (long)((Milliseconds(1000) + Debt.Burst) / Prices.Pairing(script.Cluster.Committee)) + 1);
    }

    /// <summary>The others certify it by unanimity, so the leader that names it has only its own echo to give.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Echoes_that_were_forgotten_with_a_vertex_do_not_hold_up_the_leader_that_links_it(bool floods)
    {
        var (script, usual) = TimedWithoutTheFourth(fromRound: 300);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Network = packet =>
        {
            if (packet.From == c && packet.To != z && packet.IsEchoes && packet.Vertex is { Round.Value: < 200 })
                script.Say(z, packet.Statement.Value, packet.To);
        };
        double began = script.Now;
        for (int old = 1; a.Replica.Round.Value < 420; old++)
        {
            byte[] header = script.HeaderOf(SlotOf(z, old), []);
            script.Send(z, header, a, b);
            script.Run(19);
            if (floods)
                Flood(script, z, c, behind: 120);
            script.Run(2);

            // One of the flood gets its payload and its echo, which makes room for the header.
            if (floods)
                c.Receive(z.Id, VertexOf(script, SlotOf(z, c.Replica.Round.Value), transaction: 0).Payload);
            c.Step();
            c.Receive(z.Id, header);
            c.Step();
            script.RunToRound(a.Replica.Round.Value + 2);
        }

        output.WriteLine($"60 rounds take {script.Now - began} ms, and {usual} ms while it is down; turn {c.Replica.UsualTurn}");
        Assert.InRange(script.Now - began, 0, 3 * usual);
    }

    /// <summary>
    /// The same loss without a flood: each echoer's next echo takes the place of its last before a witness set has gathered.
    /// The author may first claim the slot itself, to use up the request for lost echoes.
    /// </summary>
    [Theory]
    [InlineData(63, false)]
    [InlineData(64, false)]
    [InlineData(64, true)]
    public void Early_echoes_that_were_overwritten_do_not_hold_up_the_leader_that_links_their_vertex(
        int roundsApart, bool claimsFirst)
    {
        var (script, usual) = TimedWithoutTheFourth(fromRound: 140);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        for (int old = 1; claimsFirst && old <= 30; old++)
        {
            byte[] header = script.HeaderOf(SlotOf(z, old), []);
            script.Send(z, script.HeaderOf(SlotOf(z, old + 150), [header]), c);
            script.Run(1);
            script.Say(z, z.Adversary.EchoOf(header), c);
        }

        script.Run(50);
        script.Network = packet =>
        {
            if (packet.From == c && packet.To != z && packet.IsEchoes && packet.Vertex?.Author == z.Id)
                script.Say(z, packet.Statement.Value, packet.To);
        };
        (double began, long end) = (script.Now, a.Replica.Round.Value + 60);
        for (int old = 1; a.Replica.Round.Value < end; old++)
        {
            if (claimsFirst)
                script.Say(z, Statement.Echo(SlotOf(z, old + 128), default), c);
            byte[] header = script.HeaderOf(SlotOf(z, old), []);
            foreach (VirtualValidator echoer in new[] { a, b })
            {
                script.Send(z, header, echoer);
                script.Send(z, script.HeaderOf(SlotOf(z, old + roundsApart), []), echoer);
                script.Run(1);
            }

            script.Run(10);
            script.Send(z, header, c);
            script.RunToRound(a.Replica.Round.Value + 3);
        }

        output.WriteLine($"60 rounds take {script.Now - began} ms, and {usual} ms while it is down; turn {c.Replica.UsualTurn}");
        Assert.InRange(script.Now - began, 0, 3 * usual);
    }

    /// <summary>
    /// No honest vertex links the older half of the depth, so a chain could grow there unseen. In the younger half it is linked.
    /// </summary>
    [Theory]
    [InlineData(1, false, false)]
    [InlineData(1, true, false)]
    [InlineData(135, true, false)]
    [InlineData(165, false, true)]
    [InlineData(165, true, true)]
    public void A_hidden_chain_of_old_vertices_does_not_stop_commits_for_a_round_trip_each(int first, bool floods, bool isOrdered)
    {
        const int Length = 120;
        var script = new Script(rules: Depth(512), settings: Eager with { ImmediateTimeout = true }, mayNotLead: 3);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Start(a, b, c);
        a.Source.Rate = 100;
        script.RunToRound(385);
        if (floods)
            Flood(script, z, c, behind: 80);
        byte[][] top = [];
        for (int round = first; round < first + Length; round++)
        {
            top = [script.HeaderOf(SlotOf(z, round), top)];
            script.Propose(z, top[0], a, b);
        }

        script.RunToRound(385 + (Length / 2) + 5);
        Slot link = SlotOf(z, a.Replica.Round.Value);
        script.Propose(z, script.HeaderOf(link, top), a, b);
        double longest = 0;
        for (int commits = 0; commits < 20; commits++)
        {
            double since = script.Now;
            script.RunToCommit(script.Log.Count + 1);
            longest = Math.Max(longest, script.Now - since);
        }

        output.WriteLine($"the longest wait for a commit is {longest} ms");
        Assert.Equal(isOrdered, script.Ordered.Contains(link));
        Assert.InRange(longest, 0, 300);
    }

    private static PayloadInfo Withheld => new(default, 12, 1);

    /// <summary>Also gives the milliseconds that the last 60 rounds took, with the fourth validator down.</summary>
    private static (Script, double) TimedWithoutTheFourth(int fromRound)
    {
        var script = new Script(settings: Eager with { ImmediateTimeout = true }, mayNotLead: 3);
        script.Corrupt(script.All[3]);
        script.Start(script.All[..3]);
        script.All[0].Source.Rate = 100;
        script.RunToRound(fromRound);
        double began = script.Now;
        script.RunToRound(fromRound + 60);
        return (script, script.Now - began);
    }

    private static (byte[] Header, byte[] Payload) VertexOf(Script script, Slot slot, long transaction)
    {
        byte[] payload = new TransactionRun((1L << 50) + transaction, 1).Write(slot, 12, out PayloadInfo info);
        return (script.HeaderOf(slot, [], info), payload);
    }

    /// <summary>Sends headers without their payloads, for the rounds around the victim's that the author does not lead.</summary>
    private static void Flood(Script script, VirtualValidator author, VirtualValidator victim, int behind, int most = 1000)
    {
        int last = (int)victim.Replica.Round.Value + 60;
        foreach (int round in Enumerable.Range(0, behind + 60).Select(back => last - back)
            .Where(round => script.Leader(round) != author).Take(most))
        {
            victim.Receive(author.Id, VertexOf(script, SlotOf(author, round), transaction: 0).Header);
        }

        victim.Step();
    }

    private static TransactionRun TransactionsOutput(VirtualValidator validator, Slot slot)
    {
        OutputVertex vertex = validator.Log.Records.Where(record => record.Kind == RecordKind.Output).SelectMany(record =>
        {
            List<OutputVertex> vertices = [];
            OutputRecord.Read(record.Bytes, vertices);
            return vertices;
        }).Single(each => each.Slot == slot);
        return TransactionRun.Read(validator.Log.Records[(int)vertex.Payload.At.Value - 1].Bytes);
    }
}
