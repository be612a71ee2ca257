using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Well-formed, validly signed messages that claim more than they show.</summary>
public class LyingPeerTests
{
    private static readonly byte[] AllGone = new Gone(1L << 60).Write(new WireWriter(0)).ToArray();

    /// <summary>Evidence needs the signatures of one member only, and its first statement may be a checkpoint.</summary>
    [Theory]
    [InlineData(nameof(CertificateKind.Evidence))]
    [InlineData(nameof(CertificateKind.Checkpoint))]
    public void History_that_one_member_has_signed_does_not_fork_a_validator_that_catches_up(string kind)
    {
        var (script, victim) = BesideForgedHistory(Enum.Parse<CertificateKind>(kind), signers: 1);
        script.RunUntil(() => victim.CommitIndex >= 200);
        Assert.Equal([(script.All[0].Id, Misbehaviour.MalformedMessage)], victim.Reports);
    }

    /// <summary>Shows that nothing but its certificate keeps the forged history out.</summary>
    [Fact]
    public void History_that_a_witness_set_has_signed_is_believed()
    {
        var (script, _) = BesideForgedHistory(CertificateKind.Checkpoint, signers: 2);
        Assert.Contains("forked", Assert.Throws<InvariantException>(() => script.Run(5000)).Message);
    }

    [Theory]
    [InlineData(5, false)]
    [InlineData(2, true)]
    public void All_peers_that_say_that_the_log_is_gone_are_believed_only_as_a_witness_set(long ownStake, bool isBelieved)
    {
        var script = new Script(Options(settings: Eager) with { Stakes = [ownStake, 1] });
        script.Corrupt(script.All[1], _ => { });
        script.Start();
        script.RunToCommit(3);
        script.Send(script.All[1], AllGone, script.All[0]);
        script.Run(100);
        Assert.Equal(isBelieved, script.All[0].Replica.IsBehindRetention);
    }

    /// <summary>A vote that is known only from a CVC cannot go into an NVC, so a status must not claim to hold it.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Votes_that_a_faulty_member_has_passed_on_in_a_CVC_are_still_sent_again(bool passesOn)
    {
        var script = WithTwoLeaders();
        var (a, b, c, z) = script.Leaders;
        script.Corrupt(z, packet => packet.Drop(
            !passesOn || packet.Message is not [(byte)MessageKind.Certificate, (byte)CertificateKind.Commit, ..]));

        // The honest links break as round 2's votes leave.
        script.Network = packet => packet.Drop(script.Now >= 20 && packet.From != z && packet.To != z);
        script.Start();
        script.Run(600);
        z.Crash();
        script.Network = null;
        Relink(script, (a, b), (b, c), (a, c));
        script.RunToCommit(11);
    }

    /// <summary>The same without a faulty member: the one that passed the votes on restarts, and has lost them.</summary>
    [Fact]
    public void Votes_that_were_passed_on_in_a_CVC_before_a_restart_are_still_sent_again()
    {
        var script = WithTwoLeaders();
        var (a, b, c, _) = script.Leaders;
        script.Network = packet => packet.Drop(script.Now >= 20 && packet.From != c && packet.To != c);
        script.Start(a, b, c);
        script.Run(600);

        script.Network = packet => packet.Drop(packet.From != a && packet.To != a);
        Relink(script, (a, b));
        script.Run(50);
        Restart(c);
        script.Run(100);
        script.Network = null;
        Relink(script, (b, c));
        script.RunToCommit(11);
    }

    /// <summary>An edge to a vertex just above the floor has sunk below it by the time that a slow payload has come.</summary>
    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public void Vertices_just_above_the_floor_do_not_censor_a_slow_author(bool fillsOldSlots, bool slowAuthorLeads)
    {
        const int Rounds = 128;
        var script = new Script(
            Options(4, Eager) with { Rules = new() { GarbageDepth = Rounds }, MayNotLead = slowAuthorLeads ? [3] : [2, 3] });
        var (slow, z) = (script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Network = packet => packet.Delay(packet.From == slow && packet.Kind == MessageKind.Payload ? 100 : 10);
        script.Start();
        script.RunToRound(Rounds + 10);
        for (long sent = 1, round = z.Replica.Round.Value; sent <= 3 * Rounds; sent++, round++)
        {
            if (fillsOldSlots)
                script.Send(z, script.HeaderOf(SlotOf(z, round - Rounds + 3), []), script.All);
            slow.Submit();
            script.RunToRound(round + 1, z);
            Assert.InRange(sent - script.Log[^1].Record.TotalTransactions, 0, 20);
        }
    }

    /// <summary>One honest member has pruned, and seven faulty ones, who are asked first, withhold a payload.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Saying_that_a_commit_is_gone_causes_no_gap_while_honest_peers_have_it(bool saysGone)
    {
        var script = new Script(Options(22) with
        {
            Rules = Depth(16),
            RecordsPerSnapshot = 100,
            Delay = (from, to, _) => Milliseconds(from.Value * to.Value == 0 && from.Value + to.Value <= 8 ? 1 : 10),
        });
        var (victim, faulty, pruner) = (script.All[0], script.All[1..8], script.All[8]);
        script.Set(new ReplicaSettings { ResumeFromCheckpoint = true }, victim);
        pruner.Prunes = true;
        foreach (var z in faulty)
            script.Corrupt(z, packet => packet.Drop(packet.To == victim && packet.Kind == MessageKind.Payload));
        script.Start(script.All[1..]);
        script.RunToRound(18, faulty[0]);
        faulty[0].Submit();
        script.RunToRound(30, pruner);
        pruner.Submit();
        script.RunToCommit(200, seconds: 200);

        bool hasPrunerSaidSo = false;
        victim.OnReceiving = (from, message) => hasPrunerSaidSo |= from == pruner.Id && message[0] == (byte)MessageKind.Gone;
        victim.Start();
        foreach (var z in saysGone ? faulty : [])
            script.Send(z, AllGone, victim);
        script.RunToCommit(pruner.CommitIndex);
        Assert.True(hasPrunerSaidSo);
        Assert.Equal(default, victim.Replica.LastGap);
    }

    /// <summary>Honest history takes 600 ms to come, so the wait for it must grow whatever the quickest peer says.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Saying_that_a_commit_is_gone_does_not_keep_catch_up_from_waiting_for_slow_servers(bool saysGone)
    {
        var script = new Script(Options() with { Rules = Depth(16), Delay = Quickest(10, 3) });
        var (victim, z) = (script.All[0], script.All[3]);
        script.Corrupt(z, packet => packet.Drop(packet.Kind == MessageKind.History));
        script.Start(script.All[1..]);
        script.RunToCommit(200, seconds: 200);
        script.Network = packet =>
        {
            if (packet.Kind == MessageKind.History)
                packet.Delay(600);
        };
        victim.Start();
        if (saysGone)
            script.Send(z, AllGone, victim);
        script.RunToCommit(200, seconds: 60);
    }

    private static Script WithTwoLeaders() =>
        new(rules: new() { LeadersPerRound = 2 }, settings: new ReplicaSettings { IdleInterval = default });

    private static void Relink(Script script, params (VirtualValidator, VirtualValidator)[] links)
    {
        foreach (var (one, other) in links)
        {
            one.At(script.Cluster.Time.Now, replica => replica.OnLinkUp(other.Id));
            other.At(script.Cluster.Time.Now, replica => replica.OnLinkUp(one.Id));
        }
    }

    /// <summary>The victim starts late, and validator 0 serves it a commit 1 with a transaction of its own making.</summary>
    private static (Script, VirtualValidator Victim) BesideForgedHistory(CertificateKind kind, int signers)
    {
        var settings = Eager with { Timeout = Milliseconds(100), ImmediateTimeout = true };
        var rules = Depth(16) with { CheckpointInterval = 1 };
        var script = new Script(Options(4, settings) with { Rules = rules, Delay = Quickest(10, 0) });
        var (z, victim) = (script.All[0], script.All.Last(each => each != script.Leader(1)));
        script.Corrupt(z, packet => packet.Drop(packet.Kind == MessageKind.History));
        script.Start([.. script.All.Except([victim])]);
        script.RunToCommit(200);

        Slot slot = SlotOf(script.Leader(1), 1);
        byte[] payload = new TransactionRun(-1, 1).Write(slot, 12, out var info);
        byte[] header = script.HeaderOf(slot, [], info, default(Position));
        byte[] record = new CommitRecord(1, slot, 1)
            .Write(new WireWriter(0), [new(slot, z.Adversary.EchoOf(header).Digest, default, default)]).ToArray();
        Digest chainId = script.Cluster.Committee.ChainId;
        var end = Statement.Checkpoint(1, new Domain(chainId).NextChainHash(chainId, record));
        byte[] certificate =
            script.CertificateOf(kind, kind == CertificateKind.Evidence ? [end, Timeout(1)] : [end], script.All[..signers]);
        byte[] history =
            new History(1, 0, certificate, new WireWriter(0).Sized(record).Written).Write(new WireWriter(0)).ToArray();

        byte[] fetch = Fetch.History(1, 0).Write(new WireWriter(0)).ToArray();
        z.OnReceiving = (_, message) =>
        {
            foreach (var (delay, answer) in (message.SequenceEqual(fetch) ? new[] { history, header, payload } : []).Index())
                script.Cluster.Time.After(Milliseconds(delay), () => script.Send(z, answer, victim));
        };
        victim.Start();
        return (script, victim);
    }
}
