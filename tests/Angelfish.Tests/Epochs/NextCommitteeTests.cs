using Angelfish.Fuzz;
using static Angelfish.Simulation.VirtualCluster;

namespace Angelfish.Tests;

public class NextCommitteeTests
{
    private static readonly Member[] Members = [MemberOf(0), MemberOf(1), MemberOf(2), MemberOf(3)];
    private static readonly CommitteeRules Rules = new() { Version = 2 };
    private static readonly Committee First = new(Members, Rules);

    [Fact]
    public void The_chain_id_stays_and_the_epoch_id_covers_everything_else()
    {
        var (old, next) = (new Committee(Members, new()), First.Next(Members, Rules));
        Committee[] files =
        [
            next,
            next.Next(Members, Rules),
            old.Next(Members, old.Rules),
            First.Next([.. Members[..3], Members[3] with { Annex = [1] }], Rules),
            First.Next([.. Members[..3], MemberOf(3, stake: 2)], Rules),
            First.Next([.. Members[..3], MemberOf(3, keyNumber: 1)], Rules),
            First.Next(Members, Rules with { GarbageDepth = 512 }),
        ];
        Assert.Equal([First.EpochId], files.Select(file => file.ChainId).Distinct());
        Assert.Equal(files.Length + 1, files.Append(First).DistinctBy(file => file.EpochId).Count());
        Assert.All(files, file => Assert.Equal(file.EpochId, CommitteeEncoding.Read(file.Encoded).EpochId));
    }

    [Fact]
    public void A_file_that_cannot_follow_is_refused_with_the_reason()
    {
        var participant = new Participant(First, new() { Preallocate = false }, new IdleHost());
        void Refused(string reason, Func<Committee> file) =>
            Assert.Contains(reason, Assert.Throws<InvalidDataException>(() => participant.Prepare(file())).Message);

        var descent = new Descent(First.ChainId, 1, First.EpochId);
        Refused("member 4 is a duplicate of member 2: they have the same signing key", () =>
            new([.. Members, MemberOf(4) with { SigningKey = Members[2].SigningKey }], Rules, descent));
        Refused("is for chain", () => new(Members, Rules, descent with { ChainId = default, Epoch = 7 }));
        Refused("but epoch 0 is", () => new(Members, Rules, descent with { PreviousId = default }));
        Refused("cannot go back from 2", () => new(Members, Rules with { Version = 1 }, descent));
        Refused("this release runs 1 to 2", () => new(Members, Rules with { Version = 3 }, descent));
        Refused("256 members together", () => new([.. Enumerable.Range(4, 252).Select(id => MemberOf(id))], Rules, descent));
        Refused("it may take 262144", () => new([Members[0] with { Annex = new byte[1 << 18] }], Rules, descent));
        Assert.Null(participant.Prepared);
    }

    [Fact]
    public void Where_seats_run_short_the_prepared_committee_gets_them_before_the_one_that_has_left()
    {
        static Member[] Hundred(int from) =>
            [.. Enumerable.Range(from, 100).Select(id =>
                new Member(1, true, BitConverter.GetBytes(id), BitConverter.GetBytes(id)))];
        var first = new Committee(Hundred(0), Rules);
        var (lineage, last) = (new Lineage(first), new OutputRecord(1, new Slot(new Round(1), default), 0, default, default));
        var second = first.Next(Hundred(100), Rules);
        var end = new Certificate(first);
        end.Reset(CertificateKind.End);
        end.Add(Statement.End(last, second.EpochId), first.Everyone);
        lineage.Add(new HandoverMessage(0, last, second.Encoded, end.Write(new WireWriter(0))).Write(new WireWriter(0)));

        var roster = new Roster(lineage.Latest, member => BitConverter.ToInt32(member.LinkKey) == 100);
        Assert.Equal(100, roster.Invite(lineage, null).Count);
        var third = second.Next(Hundred(200), Rules);
        Assert.Equal(100, roster.Invite(lineage, third).Count);
        Assert.Equal(third.Everyone, roster.Prepared.MembersAt(roster.Seats));
    }

    [Fact]
    public void A_header_names_a_committee_only_with_a_quorums_approval_of_that_one_in_its_own_window()
    {
        var script = new Script();
        var (committee, leader) = (script.Cluster.Committee, script.Leader(1));
        var (next, other) = (committee.Next(Members, Rules), committee.Next(Members[..3], Rules));
        byte[] plain = script.HeaderOf(Script.SlotOf(leader, 1), [], previous: default(Position));
        bool IsGood(Committee named, long window, int signers, CertificateKind kind = CertificateKind.Approval) =>
            new HeaderRules(committee, script.Cluster.Schedule).IsWellFormed(new Header(ChangeForger.WithChange(
                plain, named,
                signers == 0 ? [] : script.CertificateOf(kind, Statement.Approve(window, next.EpochId), script.All[..signers]))));

        Assert.True(IsGood(next, 0, 3));
        Assert.False(IsGood(other, 0, 3));
        Assert.False(IsGood(next, 1, 3));
        Assert.False(IsGood(next, 0, 2));
        Assert.False(IsGood(next, 0, 0));
        Assert.False(IsGood(next, 0, 3, CertificateKind.End));
    }

    [Fact]
    public void Pruning_goes_by_the_garbage_depth_that_a_snapshot_names()
    {
        var run = new ChangeScript(rules: Script.Depth(4));
        run.Start();
        run.Change(run.File(Script.Depth(16), 0, 1, 2, 3));
        run.Script.RunToCommit(60);
        var reader = new WireReader(run[0].Log.Records.Last(record => record.Kind == RecordKind.Snapshot).Bytes);
        var mark = SnapshotMark.Read(ref reader);
        Assert.Equal(mark.Checkpoint - 17, new Archive(run[0].Log, run.Cluster.Committee).LastPrunable(mark));
    }
}
