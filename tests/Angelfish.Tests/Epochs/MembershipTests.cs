using static Angelfish.Tests.ChangeScript;

namespace Angelfish.Tests;

/// <summary>Those who join, those who leave, and those who were away.</summary>
public class MembershipTests
{
    [Fact]
    public void Those_who_leave_may_stop_only_once_a_quorum_of_the_next_committee_has_all_their_payloads()
    {
        var run = new ChangeScript(spares: 4);
        var (leavers, joiners) = (run.All[..4], run.All[4..]);
        run.Network = packet => packet.Drop(packet.Kind == MessageKind.Payload && packet.To.Id.Value >= 6);
        run.Start();
        run.Load(100);
        run.Prepare(run.File(4, 5, 6, 7));
        run.RunToEpoch(1, [.. leavers, .. joiners[..2]]);
        run.Script.Run(1000);
        Assert.All(
            leavers, each => Assert.Equal((false, Golden.SetOf(2, 3)), (each.Participant.MayStop, each.Participant.NotArrived)));

        run.Network = packet => packet.Drop(packet.To == joiners[3]);
        run.RunUntil(() =>
        {
            Array.ForEach(Array.FindAll(leavers, each => each.Participant?.MayStop == true), each => each.Crash());
            return leavers.All(each => each.Participant is null);
        });
        Assert.Equal(0, joiners[3].Participant.Epoch);
        run.Network = null;
        run.RunToEpoch(1);
        run.Settle();
        Assert.All(joiners, each => Assert.Equal((1, default), (each.Participant.Lineage.Count, each.Replica.LastGap)));
    }

    [Fact]
    public void One_who_leaves_takes_no_transactions_once_it_approves_and_gives_up_those_that_were_not_ordered()
    {
        var run = new ChangeScript(rules: Rules with { Version = 1 });
        var leaver = run.Script.Leader(4);
        run.Network = packet => packet.Drop(packet.Kind == MessageKind.Payload && packet.From == leaver);
        run.Start();
        long stuck = leaver.Submit();
        run.Prepare(run.File([.. run.All.Except([leaver]).Select(each => each.Id.Value)]));
        Assert.True(leaver.Participant.TakesTransactions);
        run.RunUntil(() => !leaver.Participant.TakesTransactions);
        Assert.False(HasLastCommit(leaver));
        run.RunUntil(() => leaver.Participant.MayStop);
        Assert.Equal([new TransactionRun(stuck, 1)], leaver.Abandoned);
        Assert.Equal(0, run.Transactions);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void All_members_are_replaced_at_once_and_the_chain_goes_on_with_the_log_that_they_retained(bool prunes)
    {
        var run = new ChangeScript(spares: 4, settings: Quick with { ResumeFromCheckpoint = prunes });
        var (leavers, joiners) = (run.All[..4], run.All[4..]);
        Array.ForEach(leavers, each => each.Prunes = prunes);
        run.Start();
        int given = run.Load(1500);
        run.RunUntil(() => leavers.All(each => each.IsSettled));
        run.Change(run.File(7, 6, 5, 4));
        run.RunUntil(() => leavers.All(each => each.Participant.MayStop));
        Array.ForEach(leavers, each => each.Crash());
        given += run.Load(200);
        run.Settle();
        Assert.Equal(given, run.Transactions);
        Assert.All(joiners, each => Assert.Equal(prunes, each.Log.ReadCommit(RecordKind.Output, 1).IsEmpty));
        Assert.All(joiners, each => Assert.InRange(each.Replica.LastGap.Last, 0, run.Latest.Base.Index - 1));
    }

    [Fact]
    public void A_change_waits_while_the_log_is_pruned_faster_than_joiners_can_ask_and_completes_once_it_is_retained()
    {
        var hasty = Quick with { IdleInterval = Script.Milliseconds(1), ResumeFromCheckpoint = true };
        var run = new ChangeScript(Script.Options(settings: hasty) with
        {
            Stakes = [5, 1],
            MayNotLead = [1],
            Spares = 2,
            Rules = Rules with { GarbageDepth = 4, CheckpointInterval = 1 },
            RecordsPerSnapshot = 10,
        });
        (VirtualValidator alone, VirtualValidator[] joiners) = (run[0], run.All[2..]);
        alone.Prunes = true;
        run.Start(alone);
        run.Script.Run(200);
        run.Start(joiners);
        run.Prepare(run.File(2, 3));
        run.Script.Run(2000);
        Assert.Equal((0, 2), (alone.Participant.Epoch, alone.Participant.NotReady.Count));
        run.RunUntil(() => joiners.All(each => each.Replica.IsBehindRetention));

        alone.Prunes = false;
        run.RunToEpoch(1);
        int given = run.Load(100);
        run.Settle();
        Assert.Equal(given, run.Transactions);
    }

    [Fact]
    public void A_member_that_is_dead_for_good_is_replaced_and_the_newcomer_then_carries_the_quorum()
    {
        var run = new ChangeScript(spares: 1);
        run.Start(run[0], run[1], run[2], run[4]);
        int given = run.Load(500);
        run.Change(run.File(0, 1, 2, 4));
        run.Settle();
        run[1].Crash();
        given += run.Load(500);
        run.Settle();
        Assert.Equal(given, run.Transactions);
    }

    [Theory]
    [InlineData(true, false)]
    [InlineData(false, false)]
    [InlineData(false, true)]
    public void A_member_sleeps_through_three_changes_that_move_its_index_and_rejoins(bool knowsSomebody, bool prunes)
    {
        var run = new ChangeScript(spares: 3, settings: Quick with { ResumeFromCheckpoint = prunes });
        var sleeper = run[0];
        Array.ForEach(run.All, each => each.Prunes = prunes);
        run.Start();
        run.Load(100);
        run.Settle();
        sleeper.Crash();
        foreach (int[] members in (int[][])[[1, 0, 2, 4], [4, 5, 0, knowsSomebody ? 1 : 6], [5, 4, knowsSomebody ? 1 : 6, 0]])
        {
            run.Change(run.File(members));
            run.Load(prunes ? 800 : 200);
        }

        run.Settle();
        Array.ForEach([.. run.Running.Where(each => !each.Participant.IsMember)], each => each.Crash());

        // The handovers come from the snapshots, wherever their own records have been pruned.
        Array.ForEach(run.Running, Script.Restart);
        sleeper.Prepare(null);
        sleeper.Start();
        if (!knowsSomebody)
        {
            run.Script.Run(1000);
            Assert.True(sleeper.Participant.Linked.IsEmpty);
            sleeper.Consult(run[4]);
        }

        run.RunToEpoch(3);
        Assert.Equal((new ValidatorId(3), prunes), (sleeper.Participant.Roster.Self, sleeper.Replica.LastGap != default));
        run.Settle();
        run[4].Crash();
        long before = run.Transactions + run.Load(300);
        run.Settle();
        Assert.Equal(before, run.Transactions);
    }

    [Fact]
    public void A_change_waits_for_joiners_that_never_start_and_says_for_whom_while_the_chain_goes_on()
    {
        var run = new ChangeScript(spares: 3);
        run.Start(run.All[..5]);
        run.Prepare(run.File(0, 1, 4, 5, 6));
        int given = run.Load(2000);
        run.Settle();
        Assert.Equal(given, run.Transactions);
        Assert.All(run.All[..4], each => Assert.Equal(
            (0, Golden.SetOf(3, 4), default, true),
            (each.Participant.Epoch, each.Participant.NotReady, each.Participant.Approvers, each.Participant.TakesTransactions)));

        run[6].Start();
        run.RunToEpoch(1);
        run.Settle();
    }

    [Theory]
    [InlineData("another file")]
    [InlineData("recovering")]
    [InlineData("far behind")]
    public void A_joiner_that_is_linked_is_not_ready_for_that_alone(string trouble)
    {
        var run = new ChangeScript(spares: 1);
        var (file, joiner) = (run.File(0, 1, 4), run[4]);
        run.Start(run.All[..4]);
        run.Script.RunToCommit(trouble == "far behind" ? 140 : 1);
        run.Network = packet => packet.Drop(trouble == "far behind" && packet.Kind == MessageKind.History);
        run.Prepare(file);
        joiner.Prepare(trouble == "another file" ? run.File(1, 0, 4) : file);
        if (trouble == "recovering")
            joiner.Recover();
        joiner.Start();
        run.Script.Run(500);
        Assert.Equal(4, joiner.Participant.Linked.Count);
        Assert.Equal((0, Golden.SetOf(2)), (run[0].Participant.Epoch, run[0].Participant.NotReady));
    }

    /// <summary>Its link lives on, and the last presence that could leave it said that it was near.</summary>
    [Fact]
    public void A_joiner_whose_disk_hangs_does_not_stay_ready()
    {
        var run = new ChangeScript(spares: 2, settings: Quick with { MaxTimeout = TimeSpan.FromSeconds(1) });
        run.Start(run.All[..5]);
        run.Prepare(run.File(0, 4, 5));
        run.Script.Run(500);
        Assert.Equal(Golden.SetOf(2), run[0].Participant.NotReady);

        run[4].DiskDelay = TimeSpan.FromHours(1);
        run.RunUntil(() => run[0].CommitIndex > run[4].CommitIndex + 400);
        run[5].Start();
        run.Script.Run(3000);
        Assert.Equal((0, Golden.SetOf(1)), (run[0].Participant.Epoch, run[0].Participant.NotReady));
    }

    [Fact]
    public void Members_with_longer_timeouts_than_ours_stay_ready_between_their_presences()
    {
        var run = new ChangeScript(spares: 1);
        run.Script.Set(Quick with { Timeout = 10 * Quick.Timeout }, run.All[1..4]);
        run.Start(run.All[..4]);
        run.Prepare(run.File(1, 2, 4));
        run.Script.Run(200);
        Assert.False(run.Cluster.Time.RunUntil(() => run[0].Participant.NotReady != Golden.SetOf(2), TimeSpan.FromSeconds(3)));
    }

    [Theory]
    [InlineData(150, true)]
    [InlineData(1500, false)]
    public void A_joiner_far_from_a_fast_committee_is_ready_if_it_stays_within_a_timeout_of_the_log(int delay, bool isReady)
    {
        var settings = Script.Eager with { Timeout = TimeSpan.FromSeconds(1) };
        var run = new ChangeScript(Script.Options(4, settings) with
        {
            Spares = 1,
            Rules = ChangeScript.Rules with { GarbageDepth = 64, CheckpointInterval = 32 },
            Delay = (from, to, _) => Script.Milliseconds(from.Value == 4 || to.Value == 4 ? delay : 1),
        });
        run.Start();
        run.RunUntil(() => run[0].CommitIndex > 200);
        run.Prepare(run.File(0, 1, 4));
        run.Cluster.Time.RunUntil(() => run[4].Participant.Epoch == 1, TimeSpan.FromSeconds(12));

        Assert.True(run[4].CommitIndex > 128);
        Assert.Equal(isReady, run[0].Participant.Epoch == 1);
        if (isReady)
            run.Settle();
    }

    /// <summary>The second change comes before the first checkpoint, and the members then drop their links to it.</summary>
    [Fact]
    public void One_who_has_left_and_is_overtaken_by_another_change_hears_of_it_before_it_is_unlinked()
    {
        var run = new ChangeScript(rules: new CommitteeRules { Version = CommitteeRules.LatestVersion });
        run.Start();
        run.Change(run.File(0, 1, 2));
        run.Prepare(run.File(2, 1, 0), run.All[..3]);
        Assert.False(run[3].Participant.MayStop);
        run.RunToEpoch(2, run.All[..3]);
        run.Script.Run(1000);
        Assert.Equal((2, true), (run[3].Participant.Lineage.Count, run[3].Participant.MayStop));

        run.Script.Run(run.Cluster.Options.Settings(0).MaxTimeout.TotalMilliseconds);
        Assert.All(run.All[..3], each => Assert.Null(each.Participant.Roster.Find([3])));
        Assert.True(run[3].Participant.MayStop);
    }

    [Fact]
    public void Further_changes_do_not_prolong_the_stay_of_one_who_has_left()
    {
        var run = new ChangeScript(Script.Options(4));
        run.Start();
        run.Change(run.File(0, 1, 2));
        for (int epoch = 2; epoch <= 3; epoch++)
        {
            run.Prepare(run.File(0, 1, 2), run.All[..3]);
            run.RunToEpoch(epoch, run.All[..3]);
            Assert.NotNull(run[0].Participant.Roster.Find([3]));
            run.Script.Run(0.6 * run.Cluster.Options.Settings(0).MaxTimeout.TotalMilliseconds);
        }

        Assert.Null(run[0].Participant.Roster.Find([3]));
    }

    [Fact]
    public void A_joiner_whose_file_is_withdrawn_is_unlinked_at_once_even_just_after_a_change()
    {
        var run = new ChangeScript(spares: 1);
        run.Start();
        run.Change(run.File(0, 1, 2, 3));
        run.Script.Run(100);
        run.Prepare(run.File(0, 1, 2, 3, 4), run[0], run[4]);
        run[4].Consult(run[1]);
        run.RunUntil(() => run[0].Participant.Roster.Find([4]) is ValidatorId seat && run[0].Participant.Linked.Contains(seat));
        run.Prepare(null, run[0]);
        Assert.Null(run[0].Participant.Roster.Find([4]));
    }

    [Fact]
    public void One_who_has_left_and_is_down_during_another_change_may_stop_once_it_is_given_that_handover()
    {
        var run = new ChangeScript(rules: new CommitteeRules { Version = CommitteeRules.LatestVersion });
        run.Start();
        run.Change(run.File(0, 1, 2));
        run.Script.Run(100);
        run[3].Crash();
        run.Prepare(run.File(2, 1, 0), run.All[..3]);
        run.RunToEpoch(2, run.All[..3]);
        run.Start(run[3]);
        run.Script.Run(1000);
        Assert.All(run.All[..3], each => Assert.Null(each.Participant.Roster.Find([3])));
        Assert.False(run[3].Participant.MayStop);

        run[3].Consult(run[0]);
        run.RunUntil(() => run[3].Participant.MayStop);
    }

    [Fact]
    public void One_who_has_left_may_still_stop_after_another_change_of_which_it_hears_nothing()
    {
        var run = new ChangeScript();
        run.Start();
        run.Change(run.File(0, 1, 2));
        run.RunUntil(() => run[3].Participant.MayStop);
        run.Network = packet => packet.Drop(packet.To == run[3]);
        run.Change(run.File(2, 1, 0));
        run.Script.Run(1000 + run.Cluster.Options.Settings(0).MaxTimeout.TotalMilliseconds);
        Assert.Equal((1, true), (run[3].Participant.Lineage.Count, run[3].Participant.MayStop));
    }

    [Fact]
    public void A_member_changes_both_its_keys_on_one_machine_and_keeps_its_transactions()
    {
        var run = new ChangeScript();
        Member renewed = VirtualCluster.MemberOf(0, keyNumber: 1) with { LinkKey = [0, 1] };
        run.Start();
        int given = run.Load(100);
        run.Prepare(run.Latest.Next([.. run.Latest.Members.Skip(1), renewed], Rules));
        given += run.LoadUntil(() => run.All.All(each => each.Participant.Epoch == 1));
        run.Settle();
        Assert.Equal(new ValidatorId(3), run[0].Participant.Roster.Self);

        // The old key is a guest's at most, and the new one is needed for a quorum.
        Assert.Equal(new ValidatorId(4), run[2].Participant.Roster.Find([0]));
        run[1].Crash();
        Script.Restart(run[0]);
        given += run.Load(300);
        run.Settle();
        Assert.Equal(given, run.Transactions);
    }

    [Fact]
    public void A_committee_of_version_1_rotates_its_keys_and_changes_its_stakes_and_then_uses_parcels()
    {
        var run = new ChangeScript(Script.Options(4, Quick) with { Rules = Script.Depth(16), UsesRealSignatures = true });
        run.Start();
        int given = run.Load(30);
        run.Change(
            run.Latest.Next([.. Enumerable.Range(0, 4).Select(id => VirtualCluster.MemberOf(id, 1 + id, true, 1))], Rules));
        run.Settle();
        int before = run.Script.Log.Count;
        Assert.DoesNotContain(
            run.Script.Log.Take((int)run.Latest.Base.Index).SelectMany(each => each.Vertices), each => each.Slot.IsParcel);
        given += run.Load(30);
        run.Settle();
        Assert.Contains(run.Script.Log.Skip(before).SelectMany(commit => commit.Vertices), entry => entry.Slot.IsParcel);
        Assert.Equal(given, run.Transactions);
    }
}
