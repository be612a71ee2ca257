using static Angelfish.Tests.ChangeScript;

namespace Angelfish.Tests;

/// <summary>Validators cross from one epoch to the next at different times, and may crash on the way.</summary>
public class EdgeTests
{
    private static readonly ReplicaSettings WithVertices = Quick with { Propose = ProposePolicy.Vertices };

    [Fact]
    public void What_the_others_still_say_in_the_old_epoch_counts_for_nothing_in_the_same_rounds_of_the_new()
    {
        var (run, first) = OneAhead(out int given);
        Round start = run.Latest.Start;
        run.RunUntil(() => run[1].Replica.Round > start + 12);
        Assert.Equal((start + 1, run.Latest.Base.Index), (first.Replica.Round, first.Replica.CommitIndex));
        Assert.All(run.All[1..], peer => Assert.Equal(Round.Genesis, first.Replica.PeerRounds[peer.Id]));
        Assert.All(first.Replica.VerticesHeld.ToArray(), vertex => Assert.Equal(first.Id, vertex.Slot.Author));
        Assert.Empty(first.Reports);

        run.Network = null;
        run.RunToEpoch(1);
        run.Settle();
        Assert.Equal(given, run.Transactions);
    }

    /// <summary>The node publishes a handover as soon as it holds one, and a crash must not be able to make that false.</summary>
    [Theory]
    [InlineData(5)]
    [InlineData(1)]
    public void A_member_that_is_a_witness_set_alone_makes_no_handover_before_its_last_commit_is_durable(long stake)
    {
        var run = new ChangeScript(Script.Options(settings: Quick) with { Stakes = [stake, 1], Rules = Rules });
        run[0].DiskDelay = Script.Milliseconds(30);
        run.Network = packet => packet.Drop(packet.IsEnd || packet.Kind == MessageKind.Handover);
        run.Start();
        run.Prepare(run.File(1, 0));
        run.RunUntil(() => run[0].Participant.Lineage.Count == 1);

        OutputRecord last = run[0].Participant.Lineage.EndOf(0).Last;
        Script.RestartWithoutUnflushed(run[0]);
        Assert.Equal(last.Index, run[0].Replica.CommitIndex);
        run.Network = null;
        run.RunToEpoch(1);
        Assert.Equal(last, run.Latest.Base);
    }

    [Fact]
    public void The_first_to_begin_an_epoch_loses_its_disk_and_does_not_sign_there_again_after_a_recovery_in_the_old_one()
    {
        var (run, first) = OneAhead(out _);
        first.Submit();
        run.Script.Run(100);
        Assert.True(first.Replica.Parts.Rounds.Get(run.Latest.Start + 1).OwnVote.Exists);
        first.Crash();
        first.Log.Restore(0);
        first.Recover();
        run.Network = packet => packet.Drop(packet.IsEnd);
        first.Start();

        // The old epoch's rounds go on, so it comes to a bound there, and signs above it.
        run.RunUntil(() => run.Script.Promises(first, Tag.Vote).Count > 0);
        run.Network = null;
        run.RunToEpoch(1);
        int before = run.Script.Promises(first, Tag.Vote).Count;
        Assert.Equal(Signing.Recovering, first.Replica.Signing);
        run.RunUntil(() => first.Replica.Signing == Signing.Active);
        Assert.All(
            run.Script.Promises(first, Tag.Vote)[before..], vote => Assert.True(vote.Round > run.Latest.Start + Rejoin.Margin));
        run[1].Crash();
        run.Settle();
    }

    /// <summary>The copy is so late that no vertex of the old epoch gives it away, and has payloads that went on.</summary>
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_copy_of_the_log_from_just_before_the_edge_is_put_back_after_it_and_repeats_nothing(bool recovers)
    {
        var run = new ChangeScript(settings: WithVertices);
        var restored = run[0];
        run.Start();
        run.Prepare(run.File(3, 2, 1, 0));
        int given = run.LoadUntil(() => HasLastCommit(restored));
        int copy = restored.Log.Records.Count;
        Assert.NotEmpty(restored.Replica.Parts.Own.NotOrdered);
        given += run.Load(200);
        run.Settle();
        restored.Crash();
        restored.Log.Restore(copy);
        if (recovers)
            restored.Recover();

        restored.Start();
        run.RunToEpoch(1);
        run.RunUntil(() => restored.Replica.Signing == (recovers ? Signing.Active : Signing.Stopped));
        run.Script.RunToCommit(run.Script.Log.Count + 20);
        Assert.Equal(given, run.Transactions);
    }

    [Fact]
    public void One_who_gets_the_end_before_the_commit_with_its_own_vertex_does_not_propose_that_again()
    {
        var run = new ChangeScript(settings: WithVertices);
        var late = run[0];
        run.Network = packet => packet.Drop(packet.To == late && (packet.IsVotes() || packet.Kind == MessageKind.History));
        run.Start();
        late.Submit();
        run.RunUntil(() => run.Script.TransactionsOrderedOf(late) == 1);
        run.Prepare(run.File(0, 1, 2, 3));
        run.RunUntil(() => late.Participant.Lineage.Count == 1);
        run.Script.Run(500);
        Assert.Equal((0, 0), (late.Participant.Epoch, late.CommitIndex));

        run.Network = null;
        run.RunToEpoch(1);
        run.Settle();
        Assert.Equal(1, run.Transactions);
    }

    [Fact]
    public void One_who_resumes_onto_the_last_commit_makes_no_later_one_there_and_repeats_nothing_that_it_had_proposed()
    {
        var run = new ChangeScript(settings: WithVertices with { ResumeFromCheckpoint = true });
        var late = run[0];
        Array.ForEach(run.All, each => each.Prunes = true);
        run.Network = packet => packet.Drop(packet.To == late && (packet.IsVotes() || packet.Kind == MessageKind.History));
        run.Start();
        late.Submit();
        run.RunUntil(() => run.Script.TransactionsOrderedOf(late) == 1);
        late.Crash();
        run.Network = null;
        run.Change(run.File(0, 1, 2, 3));
        run.RunUntil(() => run.Running.All(each => each.Log.ReadCommit(RecordKind.Commit, run.Latest.Base.Index).IsEmpty));

        late.Start();
        run.RunToEpoch(1);
        Assert.Equal(new Gap(1, run.Latest.Base.Index), late.Replica.LastGap);
        Script.Restart(late);
        late.Submit();
        run.RunUntil(() => run.Transactions == 2);
        run.Settle();
        Assert.Equal(2, run.Transactions);
    }

    [Fact]
    public void The_last_commit_has_no_plain_checkpoint_even_where_every_commit_has_one()
    {
        var run = new ChangeScript(rules: Rules with { CheckpointInterval = 1 });
        List<long> signed = [];
        run.Network = packet => signed.AddRange(packet.Statement is { Kind: Tag.Checkpoint } said ? [said.CommitIndex] : []);
        run.Start();
        run.Script.RunToCommit(2);
        run.Change(run.File(0, 1, 2, 3));
        run.Settle();
        long last = run.Latest.Base.Index;
        Assert.Equal([last - 1, last + 1], signed.Distinct().Where(index => Math.Abs(index - last) <= 1).Order());
    }

    /// <summary>
    /// Machine 0 stays, 3 leaves and 4 joins. The checks that always run look for a second signature and a fork.
    /// </summary>
    [Theory]
    [InlineData(0, false)]
    [InlineData(0, true)]
    [InlineData(3, false)]
    [InlineData(4, false)]
    public void A_kill_between_any_two_effects_of_a_change_loses_no_receipt_and_stalls_nothing(int victim, bool killsAll)
    {
        HashSet<(long, bool)> stages = [];
        for (int effects = 0; !stages.Contains((1, victim != 3)); effects++)
        {
            var run = new ChangeScript(Script.Options(4) with
            {
                Seed = 1,
                Settings = id => id % 3 == 0 ? WithVertices : Quick,
                Spares = 1,
                Rules = Rules,
                MaxWork = Script.Milliseconds(2),
                RecordsPerSnapshot = 30,
            });
            run.Start();
            run.Load(30);
            run[victim].EffectsUntilCrash = effects;
            run.Prepare(run.File(4, 2, 1, 0));
            (long Epoch, long Commit) seen = default;
            run.LoadUntil(() =>
            {
                seen = run[victim].Participant is Participant alive ? (alive.Epoch, run[victim].CommitIndex) : seen;
                return run[victim].Participant is null;
            });
            stages.Add((seen.Epoch, seen.Epoch == 1 && seen.Commit > run.Latest.Base.Index));
            Array.ForEach(killsAll ? run.Running : [], each => each.Crash());
            run.Start([.. run.All.Except(run.Running)]);
            Assert.InRange(run[victim].CommitIndex, seen.Commit, long.MaxValue);
            run.RunToEpoch(1);
            run.Settle();
        }

        Assert.Contains((0, false), stages);
    }

    [Fact]
    public void A_payload_over_the_new_limit_is_given_up_and_its_clients_are_told()
    {
        var run = new ChangeScript(settings: WithVertices);
        run.Network = packet => packet.Drop(packet is { Epoch: 0, Kind: MessageKind.Payload });
        run.Start();
        var author = run.Script.Leader(4);
        long first = author.Submit();
        author.Submit();
        run.Change(run.File(Rules with { MaxPayloadBytes = 12 }, 0, 1, 2, 3));
        author.Submit();
        run.Settle();
        Assert.Equal([new TransactionRun(first, 2)], author.Abandoned);
        Assert.Equal(1, run.Transactions);
    }

    [Fact]
    public void A_replay_from_any_snapshot_gives_the_epoch_and_the_state_that_the_whole_log_gives()
    {
        HashSet<bool> hadEnded = [];
        for (int seed = 1; seed <= 4; seed++)
        {
            var run = new FuzzRun(seed, changes: true);
            run.Run();
            var validator = run.Cluster.Validators.First(each => each.Adversary is null);
            var records = validator.Log.Records;
            object State(int first, int end)
            {
                var settings = new ReplicaSettings { Preallocate = false };
                var participant = new VirtualHost(run.Cluster, validator, settings).Participant;
                for (int at = first; at < end; at++)
                    participant.Replay(records[at].Kind, records[at].Bytes, new LogPosition(at + 1));
                var replica = participant.Replica;
                hadEnded.Add(replica.Parts.Context.Successor is not null);
                return (participant.Epoch, participant.Lineage.Count, replica.Parts.Context.Successor?.EpochId,
                    replica.CommitIndex, replica.LastOutput, replica.Floor, replica.LastGap, replica.Signing,
                    string.Join(' ', replica.Parts.Own.NotOrdered));
            }

            int[] snapshots =
                [.. Enumerable.Range(0, records.Count).Where(at => records[at].Kind == RecordKind.Snapshot).Take(60)];
            foreach ((int earlier, int later) in snapshots.Zip(snapshots.Skip(1)))
                Assert.Equal(State(earlier, later + 1), State(later, later + 1));
        }

        Assert.Equal([false, true], hadEnded.Order());
    }

    /// <summary>
    /// The members and their indexes stay, so only the epoch tells the two apart. Machine 0 alone begins the new one.
    /// </summary>
    private static (ChangeScript, VirtualValidator) OneAhead(out int given)
    {
        var run = new ChangeScript(settings: Quick with { Propose = ProposePolicy.Always });
        run.Network = packet => packet.Drop(packet.IsEnd && packet.To != run[0]);
        run.Start();
        run.Prepare(run.File(0, 1, 2, 3));
        given = run.LoadUntil(() => run[0].Participant.Epoch == 1);
        return (run, run[0]);
    }
}
