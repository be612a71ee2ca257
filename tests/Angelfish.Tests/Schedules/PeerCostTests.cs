using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>What a peer makes a validator send, sign, log or hold is bounded, and is charged to that peer.</summary>
public class PeerCostTests
{
    /// <summary>Unbounded, 3,000 fetches of some fifty bytes would be answered with 300 MB.</summary>
    [Fact]
    public void Fetches_of_a_long_header_are_answered_only_as_far_as_the_askers_account_pays()
    {
        var script = new Script(rules: Depth(16));
        var (a, z) = (script.All[0], script.All[3]);
        script.Corrupt(z);
        script.Start();
        script.RunToRound(1000);
        int round = script.NextTurnOf(z, 1010);
        byte[] header = script.LongHeaderOf(z, round);
        script.Send(z, header, a);
        script.Run(11);

        long bytes = 0;
        script.Network = packet => bytes += packet.Message.Length == header.Length ? header.Length : 0;
        var fetch = new Fetch(FetchKind.Header, SlotOf(z, round), z.Adversary.EchoOf(header).Digest);
        for (int i = 0; i < 3000; i++)
            script.Send(z, fetch.Write(new WireWriter(0)).ToArray(), a);
        script.Run(11);
        Assert.InRange(bytes, header.Length, 3 << 20);
    }

    /// <summary>A payload that comes before its header is logged, and stays in the log if the header then names none.</summary>
    [Fact]
    public void Payloads_that_their_headers_disown_still_count_against_their_author()
    {
        var script = new Script(mayNotLead: 3);
        var (a, z) = (script.All[0], script.All[3]);
        script.Corrupt(z);
        script.Start(a);
        for (int round = 1; round <= 64; round++)
        {
            script.Send(z, new TransactionRun(-round, 1).Write(SlotOf(z, round), 8 << 20, out _), a);
            script.Send(z, script.HeaderOf(SlotOf(z, round), []), a);
        }
        script.Run(11);
        Assert.Equal(
            2 * script.Cluster.Committee.BudgetBytes,
            a.Log.Records.Where(each => each.Kind == RecordKind.Payload).Sum(each => (long)PayloadInfo.Read(each.Bytes).Size));
    }

    /// <summary>A vertex takes kilobytes and an echo tens of bytes, so only a witness set, 17 of 50, may open one.</summary>
    [Theory]
    [InlineData(1, false)]
    [InlineData(16, false)]
    [InlineData(17, true)]
    public void Echoes_of_a_minority_for_empty_slots_open_no_vertex(int echoers, bool opens)
    {
        var script = new Script(50);
        var a = script.All.First(each => each != script.Leader(1));
        script.Corrupt(script.All[^echoers..]);
        script.Start(a);
        foreach (var slot in from round in Enumerable.Range(1, 64) from author in script.All select SlotOf(author, round))
            Array.ForEach(script.All[^echoers..], z => script.Send(z, Adversary.Unsigned(Statement.Echo(slot, default)), a));
        script.Run(11);
        Assert.Equal(opens ? 64 * 50 : 0, a.Replica.VerticesHeld.Length);
    }

    /// <summary>A sends 33 MB a second. Z gets each payload to B first, which must not make A's own copy a waste.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_payload_that_a_third_has_relayed_is_not_charged_to_its_author(bool relays)
    {
        var script = new Script(Options() with { TransactionBytes = 1 << 16 });
        var (a, b, z) = (script.All[0], script.All[1], script.All[3]);
        script.Corrupt(z);
        script.Network = packet =>
            packet.Delay(packet.From == a && packet.To == b && packet.Kind == MessageKind.Payload ? 25 : 10);
        z.OnReceiving = (from, message) =>
        {
            if (relays && from == a.Id && message[0] == (byte)MessageKind.Payload)
                script.Send(z, message, b);
        };
        a.Source.Rate = 500;
        script.Start();
        while (script.Now < 5000)
        {
            script.Run(10);
            Assert.InRange(b.Replica.Accounts[a.Id].Traffic.PaidAt.TotalMilliseconds, 0, script.Now + 10);
        }
        Assert.InRange(script.TransactionsOrderedOf(a), 2400, 2500);
    }

    /// <summary>Five fill their old slots with headers whose edges do not exist. Each may cause 250 fetches a second.</summary>
    [Fact]
    public void Headers_that_are_never_certified_do_not_make_a_validator_flood_its_peers()
    {
        var script = new Script(Options(16) with { Tick = Milliseconds(1) });
        var (a, faulty) = (script.All[0], script.All[11..]);
        script.Corrupt(faulty);
        script.Start();
        script.RunUntil(() => a.Replica.Round.Value > 300, seconds: 100);
        foreach (var z in faulty)
        {
            foreach (int round in script.RoundsNotLedBy(z, 3, 300))
            {
                Edge[] edges =
                    [.. from back in new[] { 2, 1 } from each in script.All select new Edge(SlotOf(each, round - back), default)];
                script.Send(z, Header.Write(new WireWriter(0), SlotOf(z, round), default, edges).Written.ToArray(), a);
            }
        }

        int fetches = 0;
        script.Network = packet => fetches += packet.From == a && packet.Kind == MessageKind.Fetch ? 1 : 0;
        script.Run(8000);
        fetches = 0;
        script.Run(4000);
        Assert.InRange(fetches / 4, 1, faulty.Length * 275);
    }

    /// <summary>Unanimous echoes were never signed, and statuses for old rounds must not have them all signed at once.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_burst_of_statuses_for_old_rounds_costs_few_signatures_and_no_time(bool asks)
    {
        var script = new Script(Lan(7));
        var (a, z) = (script.All[0], script.All[6]);
        script.Corrupt(z);
        StartLoaded(script.All);
        script.RunToRound(530, a);
        Assert.False(a.Replica.SignsEchoes);

        int signed = 0;
        z.OnReceiving = (from, message) => signed += from == a.Id
            && Share.TryRead(message, script.Cluster.Committee, out var share)
            && share is { IsSigned: true, Statement: { Kind: Tag.Echo, Round.Value: <= 512 } } ? 1 : 0;
        for (int round = 1; asks && round < 480; round += Status.RoundsAsked)
            script.Send(z, new Status(new Round(round), default, 0).Write(new WireWriter(0)).Written.ToArray(), script.All[..6]);
        script.RunToCommit(a.CommitIndex + 11, seconds: 0.1);
        Assert.InRange(signed, asks ? 1 : 0, asks ? 75 : 0);
    }

    /// <summary>Only A sees Z's headers, so they stay unordered. Each that it has echoed is in every snapshot.</summary>
    [Fact]
    public void A_validator_echoes_only_so_many_unordered_headers_of_one_author_and_its_snapshot_stays_small()
    {
        static (int Echoes, int SnapshotBytes) After400Rounds(bool proposes)
        {
            var script = new Script(Options(settings: Eager) with { MayNotLead = [3] });
            var (a, z) = (script.All[0], script.All[3]);
            script.Corrupt(z);
            script.Start();
            for (int round = 1; round <= 400; round++)
            {
                if (proposes)
                    script.Send(z, script.HeaderOf(SlotOf(z, round), []), a);
                script.RunToRound(round + 1);
                if (round == 300)
                    Restart(a);
            }
            a.Replica.TakeSnapshot();
            return (script.Promises(a, Tag.Echo).Count(echo => echo.Slot.Author == z.Id), a.Log.Records[^1].Bytes.Length);
        }

        var (beside, without) = (After400Rounds(proposes: true), After400Rounds(proposes: false));
        Assert.Equal(128, beside.Echoes);
        Assert.InRange(beside.SnapshotBytes - without.SnapshotBytes, 128 * Header.FixedBytes, 128 * (Header.FixedBytes + 64));
    }

    /// <summary>Forgetting bounds the headers that cannot be echoed, and must lose nothing that the others certify.</summary>
    [Fact]
    public void An_authors_surplus_vertex_is_forgotten_and_is_still_fetched_and_ordered_once_certified()
    {
        var (script, a, z) = InRound200();
        Slot slot = SlotOf(z, script.RoundsNotLedBy(z, 10, 20).First());
        byte[] payload = new TransactionRun(-1, 1).Write(slot, 12, out var info);
        byte[] header = script.HeaderOf(slot, [], info);
        a.Receive(z.Id, header);
        Assert.Equal([slot], Held(a, z));
        Crowd(script, a, z, 130);
        Assert.Equal(128, Held(a, z).Count);
        Assert.DoesNotContain(slot, Held(a, z));

        VirtualValidator[] others = [.. script.Honest.Except([a])];
        script.Propose(z, header, others);
        script.Send(z, payload, others);
        script.RunUntil(() => script.Ordered.Contains(slot), seconds: 2);
        script.RunToCommit(script.Log.Count, seconds: 1);
        Assert.Equal(1, a.Replica.LastOutput.TotalTransactions);
    }

    /// <summary>The first TC is checked before and after the vertex is forgotten. Two verdicts must not pass two TCs.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_stale_verdict_on_a_forgotten_vertex_does_not_pass_the_next_certificate_of_its_proof(bool isForged)
    {
        var (script, a, z) = InRound200();
        byte[] header = script.HeaderOf(
            SlotOf(z, 3), [], default, default(Position), script.CertificateOf(CertificateKind.Timeout, Timeout(1), script.All),
            isForged
                ? z.Adversary.CertificateOf(CertificateKind.Timeout, Timeout(2), script.Cluster.Committee.Everyone)
                : script.CertificateOf(CertificateKind.Timeout, Timeout(2), script.All));
        void Hand(byte[] message)
        {
            a.Receive(z.Id, message);
            a.Step();
        }

        // No time passes, so no verdict comes. A payload gets one of the crowd echoed, which makes room again.
        Hand(header);
        byte[] payload = Crowd(script, a, z, 128);
        Assert.DoesNotContain(SlotOf(z, 3), Held(a, z));
        Hand(payload);
        Hand(header);
        Assert.Equal(2, a.Replica.Accounts[z.Id].Checks.Amount);

        script.Run(100);
        Assert.Equal(!isForged, script.Promises(a, Tag.Echo).Contains(z.Adversary.EchoOf(header)));
        Assert.Equal(isForged, a.Reports.Contains((z.Id, Misbehaviour.BadCertificate)));
    }

    [Fact]
    public void Forged_certificates_of_old_vertices_keep_no_true_one_out_once_the_first_has_failed()
    {
        var (script, a, z) = InRound200();
        VirtualValidator[] others = [.. script.All.Except([a])];
        ValidatorSet notA = script.Cluster.Committee.Everyone - ValidatorSet.Of(a.Id);
        Statement[] echoes =
            [.. script.RoundsNotLedBy(z, 100, 140).Select(round => z.Adversary.EchoOf(script.HeaderOf(SlotOf(z, round), [])))];
        foreach (Statement echo in echoes)
            a.Receive(z.Id, z.Adversary.CertificateOf(CertificateKind.Vertex, echo, notA));
        a.Step();
        script.RunUntil(() => a.Reports.Contains((z.Id, Misbehaviour.BadCertificate)));
        a.Step();
        Assert.Equal(0, a.Replica.Accounts[z.Id].Checks.Amount);

        a.Receive(others.First(each => each != z).Id, script.CertificateOf(CertificateKind.Vertex, echoes[^1], others));
        script.Run(100);
        Assert.False(a.Replica.IsOpen(echoes[^1].Slot));
    }

    /// <summary>Z leads round 3, and has never started.</summary>
    private static (Script, VirtualValidator A, VirtualValidator Z) InRound200()
    {
        var script = new Script(Options(settings: Eager with { ImmediateTimeout = true }));
        var (a, b, z, c) = script.Leaders;
        script.Corrupt(z);
        script.Start(a, b, c);
        script.RunToRound(200);
        return (script, a, z);
    }

    /// <summary>Hands over headers of Z's latest slots without their payloads, and returns the last of those.</summary>
    private static byte[] Crowd(Script script, VirtualValidator validator, VirtualValidator z, int count)
    {
        byte[] payload = null;
        foreach (int round in script.RoundsNotLedBy(z, 1, 200).TakeLast(count))
        {
            payload = new TransactionRun(-round, 1).Write(SlotOf(z, round), 12, out var info);
            validator.Receive(z.Id, script.HeaderOf(SlotOf(z, round), [], info));
        }
        validator.Step();
        return payload;
    }

    private static List<Slot> Held(VirtualValidator validator, VirtualValidator author) =>
        [.. validator.Replica.VerticesHeld.ToArray().Select(vertex => vertex.Slot).Where(slot => slot.Author == author.Id)];
}
