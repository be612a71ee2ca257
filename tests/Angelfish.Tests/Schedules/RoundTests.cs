using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>The rules of rounds, certificates of votes, checkpoints and evidence, one at a time.</summary>
public class RoundTests
{
    [Fact]
    public void A_round_completes_through_VCs_alone_by_the_union_of_their_signers()
    {
        var (script, watcher, others) = WatcherWithLeaderVertex(Eager with { EarlyVote = false, Timeout = Milliseconds(20_000) });

        // With its own vote and the leader's vertex it needs three more of seven.
        void Offer(params VirtualValidator[] signers) =>
            Deliver(script, watcher, script.CertificateOf(CertificateKind.Vote, Vote(1, 0), signers));
        Offer(others[0]);
        Offer(others[0], others[1]);
        Assert.Equal(1, watcher.Replica.Round.Value);
        Offer(others[1], others[2]);
        Assert.Equal(2, watcher.Replica.Round.Value);
    }

    [Fact]
    public void A_leader_commits_through_CVCs_alone_by_the_union_of_their_signers()
    {
        var (script, watcher, others) = WatcherWithLeaderVertex(Eager);
        void Offer(params VirtualValidator[] signers) =>
            Deliver(script, watcher, script.CertificateOf(CertificateKind.Commit, Vote(2, 1), signers));
        Offer(others[0], others[1]);
        Offer(others[1], others[2]);
        Assert.Equal(0, watcher.CommitIndex);
        script.Send(
            others[4], others[4].Adversary.CertificateOf(CertificateKind.Commit, Vote(2, 1), VirtualValidator.SetOf(others)),
            watcher);
        script.Run(20);
        Assert.Equal(0, watcher.CommitIndex);
        Offer(others[2], others[3]);
        Assert.Equal(1, watcher.CommitIndex);
    }

    [Fact]
    public void Peers_build_VCs_and_CVCs_for_a_validator_that_gets_no_votes()
    {
        var script = new Script(settings: Eager with { EarlyVote = false });
        var deaf = script.All[0];
        HashSet<string> kinds = [];
        script.Cluster.Network.Filter = envelope =>
        {
            envelope.IsDropped = envelope.To == deaf.Id && envelope.Message is [(byte)MessageKind.Share, (byte)Tag.Vote, ..];
            if (envelope.Kind == MessageKind.Certificate)
                kinds.Add($"{(CertificateKind)envelope.Message[1]}");
        };
        script.Start(script.All[..3]);
        script.RunToCommit(10);
        Assert.Superset(new HashSet<string> { "Vote", "Commit" }, kinds);
    }

    [Fact]
    public void The_good_case_sends_no_certificate_status_or_fetch_and_commits_in_three_delays()
    {
        var script = new Script();
        script.Start();
        script.RunToCommit(1);
        Assert.Equal(30, script.Now);
        HashSet<MessageKind> kinds = [];
        script.Network = packet => kinds.Add(packet.Kind);
        script.Load(1000, script.All);
        Assert.Equal([MessageKind.Share, MessageKind.Header, MessageKind.Payload], kinds.Order());
        Assert.DoesNotContain(script.All[0].Log.Records, record => record.Bytes is [(byte)MessageKind.Certificate, ..]
            && record.Kind == RecordKind.Message);
    }

    [Fact]
    public void Idle_leaders_wait_until_they_learn_of_a_transaction()
    {
        var script = new Script(settings: new ReplicaSettings());
        script.Start();
        script.Run(10_000);
        Assert.Equal(10_000 / (250 + 20), script.Log.Count);

        script.RunToRound(script.All[0].Replica.Round.Value + 1);
        script.Run(50);
        script.All.First(each => each != script.Leader(each.Replica.Round.Value)).Submit();
        double start = script.Now;
        script.Settle();
        Assert.InRange(script.Now - start, 30, 60);
    }

    [Fact]
    public void Each_propose_policy_sends_the_vertices_that_it_should()
    {
        var script = new Script(5, mayNotLead: 4);
        var (adaptive, always, rated, never) = (script.All[0], script.All[1], script.All[2], script.All[4]);
        script.Set(Eager with { Propose = ProposePolicy.Always }, always);
        script.Set(Eager with { ProposeRate = 0.4 }, rated);
        script.Set(Eager with { Propose = ProposePolicy.Never }, never);
        (rated.Source.AlwaysReady, never.Source.AlwaysReady) = (1, 1);
        script.Start();
        script.RunToRound(52);

        var rounds = Enumerable.Range(1, 50).Select(round => new Round(round)).ToList();
        List<Round> Proposed(VirtualValidator each) =>
            [.. Proposals(each).Select(proposal => new Header(proposal.Header).Slot.Round).Intersect(rounds)];
        Assert.Equal(rounds.Where(round => script.Leader(round.Value) == adaptive), Proposed(adaptive));
        Assert.Equal(rounds, Proposed(always));
        Assert.Equal(
            rounds.Where(round => script.Leader(round.Value) == rated
                || script.Cluster.Schedule.IsProposer(round, rated.Id, 0.4)), Proposed(rated));
        Assert.Empty(Proposed(never));
    }

    [Fact]
    public void The_timeout_doubles_to_its_cap_and_steps_back_down_with_commits()
    {
        var script = new Script(settings: Eager with { MaxTimeout = Milliseconds(4000) });
        double Lasts(int round)
        {
            script.RunToRound(round);
            double start = script.Now;
            script.RunToRound(round + 1);
            return script.Now - start - 10;
        }

        script.Network = packet =>
            packet.Drop(packet.Kind == MessageKind.Header && packet.Vertex.Value.Round.Value is <= 4 or 10);
        script.Start();
        Assert.Equal([1000, 2000, 4000, 4000, 1000], new[] { 1, 2, 3, 4, 10 }.Select(Lasts));
    }

    [Fact]
    public void A_leader_known_to_be_dead_costs_one_message_delay()
    {
        var script = new Script(settings: Eager with { ImmediateTimeout = true });
        script.Start(script.All[..3]);
        script.Run(3000);
        long round = script.All[0].Replica.Round.Value;
        script.Run(7000);

        // Of four rounds, three take a broadcast and one a timeout.
        Assert.InRange(script.All[0].Replica.Round.Value - round, 398, 402);
    }

    [Fact]
    public void Conflicting_statements_are_kept_as_evidence_only_if_they_verify()
    {
        var script = new Script();
        var (_, _, watcher, z) = script.Leaders;
        script.Corrupt(z);
        script.Start(watcher);
        (Statement, Statement)[] conflicts =
        [
            (Vote(5, 0), Vote(5, 1)), (Timeout(7), Vote(8, 1)),
            (Statement.Checkpoint(3, default), Statement.Checkpoint(3, Golden.DigestOf(1))),
            (Statement.Echo(SlotOf(z, 2), default), Statement.Echo(SlotOf(z, 2), Golden.DigestOf(1))), (Vote(5, 0), Vote(5, 0)),
            (Timeout(9), Vote(10, 0)),
        ];
        foreach (var (first, second) in conflicts)
        {
            script.Say(z, first, watcher);
            script.Say(z, second, watcher);
            script.Run(20);
        }
        script.Say(z, Vote(20, 0), watcher);
        script.Send(z, new Share(Vote(20, 1), Golden.Signature).Write(new WireWriter(0)).ToArray(), watcher);
        script.Run(2000);
        Restart(watcher);
        Assert.Equal(4, watcher.Replica.Equivocations);
    }

    [Theory]
    [InlineData(4)]
    [InlineData(40)]
    public void A_certified_checkpoint_that_contradicts_the_log_stops_the_validator(int commitIndex)
    {
        var script = new Script(rules: Depth(16));
        var (a, b, c, _) = script.Leaders;
        script.Network = packet =>
            packet.Drop(packet.Statement?.Kind == Tag.Checkpoint && packet.Statement?.Digest != default(Digest));
        script.Start();
        script.RunToCommit(10);
        script.Send(b, script.CertificateOf(CertificateKind.Checkpoint, Statement.Checkpoint(commitIndex, default), b, c), a);
        var stop = Assert.Throws<SafetyViolationException>(() => script.Run(5000));
        Assert.Contains($"checkpoint at commit {commitIndex}", stop.Message);
    }

    [Fact]
    public void Checkpoints_are_certified_every_interval_and_memory_stays_flat()
    {
        var script = new Script(rules: Depth(16));
        script.Start();
        script.RunToCommit(402);
        Assert.All(script.All, each => Assert.Equal(400, each.Replica.CertifiedCheckpoint));
        Assert.All(script.All, each => Assert.InRange(each.Replica.RoundsHeld, 16, 16 + 4 + 2));
    }

    [Fact]
    public void Payloads_shrink_while_broadcasts_are_slow_and_grow_while_they_are_quick()
    {
        var sizer = new PayloadSizer(Milliseconds(1000), 8 << 20);
        double Converge(double bytesPerMillisecond)
        {
            for (int round = 0; round < 100; round++)
                sizer.OnBroadcast(sizer.TargetBytes, Milliseconds(200 + (sizer.TargetBytes / bytesPerMillisecond)));
            return sizer.TargetBytes / bytesPerMillisecond;
        }

        Converge(1e6);
        Assert.Equal(8 << 20, sizer.TargetBytes);
        Assert.InRange(Converge(2000), 160, 260);
    }

    [Fact]
    public void Between_near_peers_a_slow_first_broadcast_is_not_taken_for_the_networks_delay()
    {
        var sizer = new PayloadSizer(Milliseconds(1000), 8 << 20);
        for (int round = 0; round < 100; round++)
            sizer.OnBroadcast(sizer.TargetBytes, Milliseconds(sizer.TargetBytes / 600.0), arePeersNear: true);
        Assert.InRange(sizer.TargetBytes / 600.0, 160, 250);
    }

    [Fact]
    public void Between_near_peers_payloads_grow_again_when_it_is_not_their_size_that_is_slow()
    {
        var sizer = new PayloadSizer(Milliseconds(1000), 8 << 20);
        for (int round = 0; round < 100; round++)
            sizer.OnBroadcast(sizer.TargetBytes, Milliseconds(300), arePeersNear: true);
        Assert.Equal(8 << 20, sizer.TargetBytes);
    }

    private static void Deliver(Script script, VirtualValidator watcher, byte[] message)
    {
        script.Send(script.Leader(1), message, watcher);
        script.Run(20);
    }

    /// <summary>One honest validator of seven, which has delivered round 1's leader and has heard no vote.</summary>
    private static (Script, VirtualValidator, VirtualValidator[]) WatcherWithLeaderVertex(ReplicaSettings settings)
    {
        var script = new Script(7, settings: settings);
        var (leader, _, watcher, _) = script.Leaders;
        VirtualValidator[] others = [.. script.All.Except([leader, watcher])];
        script.Corrupt([leader, .. others]);
        script.Start(watcher);
        byte[] header = script.HeaderOf(SlotOf(leader, 1), [], previous: default(Position));
        Deliver(script, watcher, header);
        Deliver(script, watcher, script.CertificateOf(CertificateKind.Vertex, leader.Adversary.EchoOf(header), others));
        return (script, watcher, others);
    }
}
