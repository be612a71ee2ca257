using Angelfish.Client;
using Angelfish.Node;
using Angelfish.Runtime;
using Angelfish.Transport;
using static Angelfish.Tests.ChangeScript;

namespace Angelfish.Tests;

/// <summary>The node's own parts at an epoch's edge.</summary>
public sealed class NodeEdgeTests
{
    private static readonly NodeKeys[] Keys = [.. Enumerable.Range(0, 4).Select(_ => NodeKeys.Generate())];

    private static readonly MemberEntry[] Members =
        [.. Keys.Select((keys, id) => MemberEntry.Of(keys, new HostAndPort("127.0.0.1", 7000 + id), 1, true))];

    private static readonly CommitteeFile First = new(Members[..2], new CommitteeRules { MaxPayloadBytes = 64 << 20 });

    [Fact]
    public void An_answer_for_a_seat_that_nobody_has_any_more_is_dropped()
    {
        using var directory = new TemporaryDirectory();
        using var logger = new Logger(new MemoryStream(), LogLevel.Info);
        using var wiring = new Wiring(new NodeSettings(), 2, _ => { });
        LinkPlan plan = PlanOf(0, First.Committee);
        wiring.Network[0].Peers = ValidatorSet.Of(plan.Seats);
        var setup = new NodeSetup(new NodeSettings(), null, null, null, NodeFiles.LogOf(directory.Path));
        using var sender = new StoredSender(
            wiring, setup, new LinkSet(plan, [], null, null), new ServingRates(wiring, setup.Settings, () => (0, 0)), logger,
            _ => { });
        var guest = new ValidatorId(2);
        Assert.Null(Record.Exception(() => sender.Send(ValidatorSet.Of(guest), new LogPosition(1), default)));
        Assert.Null(Record.Exception(() => sender.SendArchived(guest, default, isBacklog: true, 1)));
    }

    [Fact]
    public void A_founder_that_no_longer_leads_can_replay_its_log_with_propose_never()
    {
        var run = new ChangeScript();
        run.Start();
        run.Change(run.Latest.Next([run.Latest.Members[0] with { MayLead = false }, .. run.Latest.Members.Skip(1)], Rules));
        run.Settle();
        var settings = Quick with { Preallocate = false, Propose = ProposePolicy.Never };
        var participant = new Participant(run.Cluster.Committee, settings, new Angelfish.Fuzz.IdleHost(run[0].Id));
        foreach ((int index, (RecordKind kind, byte[] record)) in run[0].Log.Records.Index())
            participant.Replay(kind, record, new LogPosition(index + 1));
        Assert.Equal(1, participant.Epoch);
    }

    [Fact]
    public void A_member_that_is_in_another_epoch_is_shown_as_linked()
    {
        using var wiring = new Wiring(new NodeSettings(), 4, _ => { });
        var committee = new Committee([.. Enumerable.Range(0, 4).Select(id => VirtualCluster.MemberOf(id))], Rules);
        var participant = new Participant(committee, Quick with { Preallocate = false }, new Angelfish.Fuzz.IdleHost());
        var (view, peer) = (new ReplicaView(participant, new Mempool(wiring, new(committee, default))), new ValidatorId(1));
        participant.Start();
        participant.OnLinkUp(peer);
        participant.OnMessage(peer, 1, new Presence(1, 1, default, true, 9).Write(new WireWriter(0)));
        view.Update(default, hasSigningKey: true);
        Assert.Equal(ValidatorSet.Of(peer), view.State.Linked);
    }

    /// <summary>With an interval of 1, a later checkpoint is often signed before the one that waits is durable.</summary>
    [Theory]
    [InlineData(5, 4)]
    [InlineData(5, 1)]
    [InlineData(1, 4)]
    public void A_member_that_is_a_witness_set_alone_shows_no_checkpoint_before_its_commit_is_durable(long stake, int interval)
    {
        using var wiring = new Wiring(new NodeSettings(), 2, _ => { });
        var run = new ChangeScript(
            Script.Options(settings: Quick) with { Stakes = [stake, 1], Rules = Rules with { CheckpointInterval = interval } });
        run[0].DiskDelay = Script.Milliseconds(30);
        run.Network = packet => packet.Drop(packet.Statement?.Kind == Tag.Checkpoint);
        run.Start();
        run[0].Submit();
        var view = new ReplicaView(run[0].Participant, new Mempool(wiring, new(run.Latest, default)));
        run.RunUntil(() =>
        {
            view.Update(default, hasSigningKey: true);
            return view.Checkpoint.Statement.CommitIndex >= 4;
        });

        Statement shown = view.Checkpoint.Statement;
        Script.RestartWithoutUnflushed(run[0]);
        Assert.InRange(run[0].Replica.CommitIndex, shown.CommitIndex, long.MaxValue);
        run.Script.RunToCommit(shown.CommitIndex);
        Assert.Equal(shown, run.Script.Log[(int)shown.CommitIndex - 1].Record.Checkpoint);
    }

    [Fact]
    public void A_committee_that_was_first_used_to_verify_signs_with_the_key_that_consensus_gives()
    {
        using var wiring = new Wiring(new NodeSettings(), 2, _ => { });
        (SignatureRings rings, var statement) = (wiring.Signatures[0], Statement.Checkpoint(1, default));
        var role = new SignatureRole(rings);
        role.For(First.Committee);
        rings.Requests.Post(new SignatureWork(First.Committee, new Share(statement, default), Key: Keys[0].Signing));
        role.Run(default);
        Assert.True(rings.Results.TryTake(out SignatureWork signed));
        Signature expected = CommitteeFile.SignaturesOf(First.Committee, Keys[0].Signing).Sign(statement);
        Assert.Equal(expected.Compress(), signed.Share.Signature.Compress());
    }

    [Fact]
    public void A_link_can_carry_the_payloads_of_an_earlier_epoch_with_a_larger_limit()
    {
        Committee first = First.Committee;
        TransportOptions options = OptionsOf(0, first.Next(first.Members, first.Rules with { MaxPayloadBytes = 2 << 20 }));
        Assert.InRange(Math.Min(options.BulkQueueBytes, options.MaxBulkFrameBytes), 64 << 20, long.MaxValue);
    }

    [Theory]
    [InlineData(0, 1)]
    [InlineData(1, 2)]
    [InlineData(2, 3)]
    public void Two_that_number_each_other_differently_keep_the_same_connection(int one, int other)
    {
        // Each is the first of the committee that it is in.
        bool KeepsOwnDial(int self, int peer) => LinkChoice.KeepsOlder(
            OptionsOf(self, First.Next([Members[self], Members[peer]], First.Committee.Rules).Committee), 1, TimeSpan.Zero,
            weDialledOlder: true, weDialledNewer: false);
        Assert.NotEqual(KeepsOwnDial(one, other), KeepsOwnDial(other, one));
        Assert.True(one >= First.Committee.Size || KeepsOwnDial(one, other));
    }

    private static LinkPlan PlanOf(int self, Committee committee) => new(
        new Roster(committee, member => member.LinkKey.SequenceEqual(Members[self].LinkKey)), new Accounts(committee),
        Members[self].ToMember(), Keys[self].Link, [First.Committee]);

    private static TransportOptions OptionsOf(int self, Committee committee) =>
        new NodeSetup(new NodeSettings(), new EpochFiles("", First), null, null, null)
            .ToTransportOptions(PlanOf(self, committee));
}
