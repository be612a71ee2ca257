using static Angelfish.Tests.ChangeScript;

namespace Angelfish.Tests;

/// <summary>Which commit ends an epoch, and that everybody gets there.</summary>
public class LastCommitTests
{
    [Fact]
    public void Of_two_approved_files_in_one_batch_of_commits_the_first_wins_everywhere()
    {
        var run = new ChangeScript();
        var (first, second) = (run.File(3, 2, 1, 0), run.File(0, 1, 2));
        run.Network = packet => packet.Drop(packet.IsVotes());
        run.Start();
        foreach (var file in new[] { first, second })
        {
            run.Prepare(file);
            run.RunUntil(() => ChangesLoggedBy(run[0]).Exists(change => change.File == file.EpochId));
        }

        var changes = ChangesLoggedBy(run[0]);
        run.Script.RunToRound(changes[^1].Slot.Round.Value + 1);
        Assert.Empty(run.Script.Log);
        run.Network = null;
        run.RunToEpoch(1);
        run.Settle();
        Assert.All(run.All, each => Assert.Equal(first.EpochId, each.Participant.Committee.EpochId));
        Assert.Equal(changes[0].Slot, run.Latest.Base.Leader);
        Assert.All(run.All, each => Assert.Null(each.Participant.Prepared));
    }

    [Fact]
    public void A_leader_with_a_change_that_is_skipped_and_ordered_as_an_ancestor_ends_nothing()
    {
        var run = new ChangeScript();
        var leader = run.Script.Leader(3);
        var slot = Script.SlotOf(leader, 3);
        run.Network = packet => packet.Drop((packet.IsApproval && packet.To != leader) || packet.Vertex == slot);
        run.Prepare(run.File(0, 1, 2));
        run.Start();
        run.Script.RunToRound(3);
        leader.Submit();
        run.RunUntil(() => ChangesLoggedBy(leader).Count > 0);
        run.Prepare(null);
        run.Script.RunToRound(6);

        // Its author sends it again on a new link.
        run.Network = null;
        Script.Restart(leader);
        run.RunUntil(() => run.Script.Ordered.Contains(slot));
        run.Settle();
        Assert.Equal([slot], ChangesLoggedBy(leader).Select(change => change.Slot));
        Assert.DoesNotContain(slot, run.Script.Log.Select(commit => commit.Record.Leader));
        Assert.DoesNotContain(run.All, each => each.Participant.Epoch > 0 || HasLastCommit(each));
    }

    [Fact]
    public void The_other_leaders_of_the_last_round_do_not_commit_and_their_transactions_are_ordered_in_the_next_epoch()
    {
        var run = new ChangeScript(rules: Rules with { LeadersPerRound = 4 });
        run.Start();
        int given = run.Load(100);
        run.Prepare(run.File(1, 2, 3, 0));
        given += run.LoadUntil(() => run.All.All(each => each.Participant.Epoch == 1));
        run.Settle();
        OutputRecord last = run.Latest.Base;
        Assert.Equal(run.Script.Leader(last.Leader.Round.Value).Id, last.Leader.Author);
        Assert.Equal(ChangesLoggedBy(run[0])[0].Slot, last.Leader);
        Assert.Contains(run.All.SelectMany(Script.Proposals), proposal => proposal.Record.Replaces == last.Leader.Round);
        Assert.Equal(given, run.Transactions);
    }

    [Fact]
    public void One_who_alone_has_made_the_last_commit_goes_on_until_the_others_have_too()
    {
        var run = new ChangeScript();
        var (first, _, leader, faulty) = run.Script.Leaders;
        run.Script.Corrupt(faulty, packet => packet.Drop(faulty.Replica.Round.Value >= 4 && !packet.IsVotes(4)));
        run.Network = packet =>
            packet.Drop((packet.IsApproval && packet.To != leader) || (packet.IsVotes(4) && packet.To != first));
        run.Prepare(run.File(0, 1, 2, 3));
        run.Start();
        run.RunUntil(() => HasLastCommit(first));
        run.Script.Run(100);
        Assert.Equal([first], run.Running.Where(HasLastCommit));

        // The others need its timeout to get past the silent leader, and its votes to commit the one after.
        run.RunToEpoch(1);
        Assert.Equal(Script.SlotOf(leader, 3), run.Latest.Base.Leader);
    }

    [Fact]
    public void Those_who_hold_the_end_without_the_commit_go_on_too_since_its_signers_may_be_gone()
    {
        var run = new ChangeScript(Script.Options(7, Quick) with { Rules = Rules });
        var (signers, rest) = (run.All[..2], run.All[2..]);
        var faulty = rest[0];
        run.Script.Corrupt(faulty);
        run.Network = packet => packet.Drop(packet.Kind == MessageKind.History || (packet.IsVotes() && rest.Contains(packet.To)));
        run.Prepare(run.File(0, 1, 2, 3, 4, 5, 6));
        run.Start();
        run.RunUntil(() => signers.All(HasLastCommit));
        var end = Statement.End(signers[0].Replica.Parts.Committer.Last, faulty.Prepared.EpochId);
        run.Script.Say(faulty, end, signers);
        run.RunUntil(() => rest.All(each => each.Participant.Lineage.Count == 1));
        Assert.DoesNotContain(rest, HasLastCommit);

        Array.ForEach(signers, each => each.Crash());
        run.Network = null;
        run.RunToEpoch(1);
    }

    [Theory]
    [InlineData(0, true)]
    [InlineData(1, false)]
    public void A_withdrawn_change_can_be_completed_by_a_faulty_member_only_within_its_window(int window, bool isOrdered)
    {
        var run = new ChangeScript();
        int completedFrom = window * run.Latest.WindowRounds;
        var faulty = new LateApprovals(run.Cluster, run[3]) { NotBefore = new Round(Math.Max(completedFrom, 12)) };
        run[3].Adversary = faulty;
        run.Network = packet => packet.Drop(packet.IsApproval && packet.To == run[3] && packet.From == run[2]);
        run.Prepare(run.File(0, 1, 3), run[0], run[1], run[3]);
        run.Start();

        // Its own state machine would complete the change at once.
        run.RunUntil(() => run[0].Participant.NotReady.IsEmpty && run[1].Participant.NotReady.IsEmpty);
        run[3].Prepare(null);
        run.Script.RunToRound(8);
        Assert.Equal(Golden.SetOf(0, 1), run[0].Participant.Approvers);
        run.Prepare(null);
        run.RunUntil(() => run[0].Participant.Epoch == 1 || run[0].Replica.Round.Value > run.Latest.WindowRounds + 20);
        Assert.NotEqual(0, faulty.Attempts);
        Assert.All(run.Running, each => Assert.Equal(isOrdered, HasLastCommit(each) || each.Participant.Epoch == 1));
    }

    [Fact]
    public void A_member_whose_operator_was_not_asked_follows()
    {
        var run = new ChangeScript(spares: 1);
        run.Start();
        run.Prepare(run.File(4, 3, 2, 1, 0), run[0], run[1], run[2], run[4]);
        run.RunToEpoch(1);
        run[0].Crash();
        int given = run.Load(100);
        run.Settle();
        Assert.Equal(given, run.Transactions);
    }
}
