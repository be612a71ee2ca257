using Angelfish.Fuzz;
using static Angelfish.Tests.ChangeScript;

namespace Angelfish.Tests;

/// <summary>
/// What other epochs, former members and forgers can do, and what a committee that never changes sees of all this.
/// </summary>
public class OutsiderTests
{
    [Fact]
    public void Messages_of_other_epochs_and_of_a_removed_member_leave_nothing_behind()
    {
        var run = new ChangeScript(spares: 1);
        var (target, member, removed) = (run[0], run[1], run[3]);
        run.Start();
        run.Change(run.File(0, 1, 2, 4));
        run.Settle();
        run.Cluster.Network.Filter = envelope => envelope.IsDropped = envelope.Delay > TimeSpan.Zero;
        run.Script.Run(50);
        (int, int, int, Round) Held() => (target.Replica.RoundsHeld, target.Replica.VerticesHeld.Length,
            target.Log.Records.Count(record => record.Kind != RecordKind.Promise), target.Replica.PeerRounds[member.Id]);
        var before = Held();

        void Flood(VirtualValidator sender, long epoch)
        {
            for (Round round = target.Replica.Round + 2; round < target.Replica.Round + 40; round++)
            {
                var slot = new Slot(round, sender.Id);
                byte[] payload = new TransactionRun(round.Value, 1).Write(slot, 12, out PayloadInfo info);
                byte[] header = run.Script.HeaderOf(slot, [], info);
                byte[] vote = Adversary.Unsigned(Statement.Vote(round, 1, announces: false));
                foreach (byte[] message in new[] { payload, header, vote })
                    run.Cluster.Network.Inject(sender.Id, target.Id, message, TimeSpan.Zero, epoch);
            }

            run.Script.Run(1);
        }

        foreach ((var sender, long epoch) in new[] { (member, 0), (member, 2), (member, 1L << 62), (removed, 0), (removed, 1) })
            Flood(sender, epoch);
        Assert.Equal(before, Held());
        Assert.Empty(target.Reports);
        Flood(member, 1);
        Assert.NotEqual(before, Held());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Payloads_under_another_epoch_go_to_their_senders_account_whether_they_parse_or_not(bool parses)
    {
        var participant = new Participant(new Script().Cluster.Committee, new() { Preallocate = false }, new IdleHost());
        participant.Start();
        var (sender, message) = (new ValidatorId(1), new byte[1 << 20]);
        message[0] = (byte)MessageKind.Payload;
        if (parses)
            participant.OnPayload(sender, 5, new Slot(new Round(1), sender), new(default, message.Length, 1), message);
        else
            participant.OnMessage(sender, 5, message);
        Assert.Equal(Prices.Bytes(message.Length), participant.Replica.Accounts[sender].Traffic.PaidAt);
    }

    [Fact]
    public void A_member_of_two_epochs_ago_gets_no_link_once_its_farewell_is_over()
    {
        var run = new ChangeScript();
        run.Start();
        run.Change(run.File(0, 1, 2));
        Assert.True(run[0].MayLinkTo(run[3]));
        run.Change(run.File(2, 1, 0));
        run.Script.Run(new ReplicaSettings().MaxTimeout.TotalMilliseconds);
        Assert.False(run[0].MayLinkTo(run[3]));
        Assert.Equal(2, run[0].Participant.Roster.Seats.Count);
    }

    [Fact]
    public void A_forged_handover_or_approval_changes_nothing_and_a_true_change_goes_through_beside_them()
    {
        var run = new ChangeScript(spares: 1);
        run[3].Adversary = Adversary.Create("forged-changes", run.Cluster, run[3]);
        run.Start();
        run.Script.RunToRound(40);
        Assert.All(run.Running, each => Assert.Equal(0, each.Participant.Lineage.Count));
        Assert.All(run.All[..3], each => Assert.Contains((run[3].Id, Misbehaviour.BadCertificate), each.Reports));
        var file = run.File(4, 3, 2, 1, 0);
        run.Change(file);
        run.Settle();
        Assert.All(run.Running, each => Assert.Equal(file.EpochId, each.Participant.Lineage.Latest.EpochId));
    }

    [Fact]
    public void A_signature_of_one_epoch_is_none_in_the_next_under_the_same_key()
    {
        var run = new ChangeScript(Script.Options(4) with { UsesRealSignatures = true });
        var statement = Script.Timeout(5);
        bool VerifiesIn(Committee committee)
        {
            var check = new SignatureCheck(committee) { Purpose = CheckPurpose.Received };
            Assert.True(check.Certificate.TryRead(run.Script.CertificateOf(CertificateKind.Timeout, statement, run.All)));
            run.Cluster.SignerOf(committee, default).Answer(check);
            return check.IsValid;
        }

        Assert.Equal((true, false), (VerifiesIn(run.Latest), VerifiesIn(run.File(0, 1, 2, 3))));
    }

    [Fact]
    public void A_committee_that_prepares_nothing_sends_and_logs_nothing_of_epochs()
    {
        var run = new ChangeScript();
        run.Network = packet => Assert.False(packet.Kind >= MessageKind.Presence || packet.IsApproval || packet.IsEnd);
        run.Start();
        run.Load(300);
        Script.Restart(run[0]);
        run.Settle();
        var snapshots = run[0].Log.Records.Where(record => record.Kind == RecordKind.Snapshot).Select(record =>
        {
            var reader = new WireReader(record.Bytes);
            return SnapshotMark.Read(ref reader).Epoch;
        });
        Assert.Equal([null], snapshots.Distinct());
    }

    /// <summary>The node runs such a replica. Even a quorum's true messages do not change its committee.</summary>
    [Fact]
    public void A_replica_without_a_participant_takes_every_message_of_a_change_for_malformed()
    {
        var run = new ChangeScript();
        List<Packet> sent = [];
        run.Network = packet =>
        {
            sent.Add(packet);
            packet.Drop(packet.To == run[0] && packet.Statement?.Kind == Tag.End);
        };
        run.Start();
        run.Change(run.File(0, 1, 2, 3));
        var ofChange = sent.Where(packet => packet.To == run[0]
            && (packet.Kind >= MessageKind.Presence || packet.IsApproval || packet.IsEnd
                || (packet.Kind == MessageKind.Header && !new Header(packet.Message).NextCommittee.IsEmpty))).ToList();
        Assert.Equal(4, ofChange.DistinctBy(packet => packet.Kind).Count());
        foreach (var packet in ofChange)
        {
            var replica = new Replica(run.Cluster.Committee, run[0].Id, new() { Preallocate = false }, new IdleHost());
            replica.Start();
            replica.OnMessage(packet.From.Id, packet.Message);
            Assert.Equal(Prices.Malformed, replica.Accounts[packet.From.Id].Traffic.PaidAt);
            Assert.Equal(0, replica.VerticesHeld.Length);
        }
    }

    [Fact]
    public void After_a_change_votes_presences_and_steps_allocate_nothing()
    {
        var run = new ChangeScript(spares: 1);
        run.Start();
        run.Change(run.File(0, 1, 2, 4));
        run.Settle();
        var participant = new Participant(run.Cluster.Committee, Quick, new IdleHost(run[0].Id));
        foreach ((int index, (RecordKind kind, byte[] record)) in run[0].Log.Records.Index())
            participant.Replay(kind, record, new LogPosition(index + 1));
        participant.Start();
        var (peer, writer) = (new ValidatorId(1), new WireWriter(256));
        participant.OnLinkUp(peer);
        long Turn(int turn)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            participant.Now = turn * Quick.Timeout;
            participant.OnMessage(peer, 1, new Presence(1, 1, default, true, turn).Write(writer));
            var vote = new Share(Statement.Vote(participant.Replica.Round + turn, 0, announces: false), default);
            participant.OnMessage(peer, 1, vote.Write(writer, isLight: true));
            participant.OnMessage(peer, 0, vote.Write(writer, isLight: true));
            participant.Step();
            participant.OnFlushed(new LogPosition((1L << 40) + turn));
            return participant.TakesTransactions && !participant.MayStop ? GC.GetAllocatedBytesForCurrentThread() - before : -1;
        }

        Assert.Equal([0], Enumerable.Range(1, 30).Select(Turn).ToList()[5..].Distinct());
    }
}
