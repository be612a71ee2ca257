namespace Angelfish.Tests;

/// <summary>Approvals that are late or old, on a committee with the default rules whose rounds take a millisecond.</summary>
public class ApprovalTests
{
    private static readonly CommitteeRules Usual = new() { Version = CommitteeRules.LatestVersion };

    [Theory]
    [InlineData(4, 256)]
    [InlineData(64, 4096)]
    [InlineData(1024, 4096)]
    public void A_window_is_64_times_the_garbage_depth_and_at_most_4096_rounds(int depth, int rounds)
    {
        var committee = new Committee([VirtualCluster.MemberOf(0)], Script.Depth(depth));
        Assert.Equal((0, 1), (committee.WindowOf(new Round(rounds - 1)), committee.WindowOf(new Round(rounds))));
    }

    /// <summary>The near members are a quorum without the others.</summary>
    [Theory]
    [InlineData(150)]
    [InlineData(60, 200)]
    public void Members_that_keep_the_rounds_fast_cannot_hold_off_their_removal_by_distant_ones(params int[] delays)
    {
        var run = NearAndFar([.. delays.Select(delay => (double)delay)]);
        int near = run.All.Length - delays.Length;
        run.Start();
        run.Script.Run(500);
        run.Prepare(run.File(0, 1), [.. run.All[..(near - delays.Length)], .. run.All[near..]]);
        Assert.True(run.Cluster.Time.RunUntil(() => run[0].Participant.Epoch == 1, TimeSpan.FromSeconds(3)));
    }

    /// <summary>Machine 3 must approve. If it stays it must be ready too, though the log grows faster than it fetches.</summary>
    [Theory]
    [InlineData(16, 50, 0, false)]
    [InlineData(64, 150, 0, false)]
    [InlineData(1024, 75, 3000, true)]
    [InlineData(1024, 150, 3000, true)]
    public void A_prompt_member_cannot_hold_off_its_removal_by_a_distant_one(int depth, double delay, int away, bool stays)
    {
        var run = NearAndFar([delay], rules: Usual with { GarbageDepth = depth, CheckpointInterval = Math.Min(depth, 64) });
        run.Start(run.All[..3]);
        run.Script.Run(away);
        run.Start(run[3]);
        run.Script.Run(2000);
        run.Prepare(stays ? run.File(0, 1, 3) : run.File(0, 1), run[0], run[1], run[3]);
        run.RunToEpoch(1, run[0]);
    }

    [Fact]
    public void A_distant_member_catches_up_for_a_change_though_each_round_makes_many_commits() =>
        RequireChange(
            NearAndFar([150], rules: Usual with { LeadersPerRound = 8 }, stakes: [1, 1, 1, 1, 1, 1, 1, 1, 3], nearDelay: 0.2),
            unasked: 2..3);

    /// <summary>The small members lack the file, so they do not wait.</summary>
    [Fact]
    public void A_distant_member_catches_up_for_a_change_though_hasty_members_lead_most_rounds() =>
        RequireChange(
            NearAndFar([150], stakes: [10, 10, .. Enumerable.Repeat(1L, 12), 10], mayNotLead: [1], nearDelay: 0.2),
            unasked: 2..^1);

    /// <summary>Machine 2 tells all but the distant one that it is ready, and never approves.</summary>
    [Fact]
    public void A_member_that_is_ready_only_for_the_near_ones_cannot_hold_off_a_change()
    {
        var run = NearAndFar([150]);
        Committee file = run.File(0, 1, 3, 2);
        run.Script.Corrupt(run[2], packet =>
        {
            var claim = new Presence(0, 0, packet.To == run[3] ? default : file.EpochId, CanSign: true, 1L << 40);
            if (packet.Kind == MessageKind.Presence)
                packet.Message = [.. claim.Write(new WireWriter(0))];
        });
        run.Start(run.All[..3]);
        run.RunUntil(() => run[0].CommitIndex > 1000);
        run.Start(run[3]);
        run.Script.Run(2000);
        run.Prepare(file, run[0], run[1], run[3]);
        run.RunToEpoch(1, run[0]);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_lone_member_whose_rounds_are_far_quicker_than_the_network_can_add_a_distant_one(bool prunes)
    {
        var run = new ChangeScript(Script.Options(1, new ReplicaSettings { ResumeFromCheckpoint = true }) with
        {
            Spares = 1,
            Rules = Usual,
            LoneRound = Script.Milliseconds(0.5),
            Delay = (_, _, _) => Script.Milliseconds(150),
        });
        (run[0].Source.Rate, run[0].Prunes) = (2000, prunes);
        run.Start(run[0]);
        run.Script.Run(1000);
        run.Start(run[1]);
        run.Prepare(run.File(0, 1));
        run.RunToEpoch(1, run[0]);
    }

    /// <summary>It holds the file, has output nothing, and makes its round trip a minute long.</summary>
    [Theory]
    [InlineData(true, 125)]
    [InlineData(false, 0)]
    public void A_member_that_lags_slows_the_rounds_a_little_and_only_while_a_file_names_it(bool isNamed, double pause)
    {
        var run = NearAndFar([30_000]);
        run.Network = packet => packet.Drop(packet.IsApproval);
        run.Script.Corrupt(run[3], packet => packet.Delay(1));
        run.Start();
        run.Script.Run(500);
        run.Prepare(isNamed ? run.File(0, 1, 2, 3) : run.File(0, 1, 2));
        run.Script.Run(1000);
        Assert.InRange(RoundMilliseconds(), pause - 5, pause + 5);
        run.Prepare(null, run.All[..3]);
        Assert.InRange(RoundMilliseconds(), 0, 5);

        double RoundMilliseconds()
        {
            Round before = run[0].Replica.Round;
            run.Script.Run(1000);
            return 1000.0 / (run[0].Replica.Round - before);
        }
    }

    /// <summary>It holds its messages back while the others wait for an approval, and hurries once that is on its way.</summary>
    [Fact]
    public void A_member_that_hurries_past_the_end_of_a_window_puts_off_its_removal_only_until_the_next()
    {
        var run = NearAndFar([150]);
        long edge = run.Latest.WindowRounds;
        HashSet<long> windows = [];
        run.Script.Corrupt(run[2], packet => packet.Drop(windows.Count == 0 && run[0].Replica.Round.Value > edge - 250));
        run.Network = packet =>
            windows.UnionWith(packet.IsApproval && packet.From == run[3] ? [packet.Statement.Value.Window] : []);
        run.Start();
        run.RunUntil(() => run[0].Replica.Round.Value > edge - 250);
        run.Prepare(run.File(0, 1), run[0], run[1], run[3]);
        run.RunToEpoch(1, run[0]);
        Assert.InRange(run.Latest.Start.Value, edge - 250, edge + 1000);
        Assert.Contains(0, windows);
    }

    /// <summary>With the slowest disk it falls ever further behind. Machine 2 is not given the file that removes it.</summary>
    [Theory]
    [InlineData(200, 150, 0)]
    [InlineData(200, 0.5, 150)]
    [InlineData(1000, 0.5, 600)]
    public void The_approval_of_a_member_with_a_long_link_or_a_slow_disk_counts(int timeout, double delay, int disk)
    {
        var run = NearAndFar([delay], new ReplicaSettings { Timeout = Script.Milliseconds(timeout) });
        run[3].DiskDelay = Script.Milliseconds(disk);
        run.Start();
        run.RunUntil(() => run[0].Replica.Round.Value > run.Latest.WindowRounds);
        run.Prepare(run.File(0, 1), run[0], run[1], run[3]);
        Assert.True(run.Cluster.Time.RunUntil(() => run[0].Participant.Epoch == 1, TimeSpan.FromSeconds(3)));
    }

    [Fact]
    public void One_member_that_claims_a_far_round_does_not_move_the_window_that_others_approve()
    {
        var run = new ChangeScript();
        run.Script.Corrupt(run[3]);
        run.Start(run.All[..3]);
        run.Script.Say(run[3], Script.Vote(1L << 40, 0), run.All[..3]);
        run.RunUntil(() => run.Running.All(each => each.Replica.PeerRounds[run[3].Id].Value == 1L << 40));
        run.Change(run.File(0, 1, 2));
        Assert.Equal(0, run.Cluster.Committee.WindowOf(run.Latest.Start));
    }

    /// <summary>The last approval is held up, and meanwhile a joiner that the next committee needs goes down.</summary>
    [Fact]
    public void No_honest_leader_uses_old_approvals_while_the_next_committee_is_down()
    {
        var run = new ChangeScript(spares: 1, rules: Usual);
        Committee file = run.File(0, 1, 4);
        run.Script.Corrupt(run[3]);
        run.Start();
        run.Prepare(file, run[0], run[1], run[4]);
        run.RunUntil(() => run.All[..2].All(each => each.Participant.Approvers.Count == 2));
        run[4].Crash();
        run.Script.Run(10);
        run.Script.Say(run[3], Statement.Approve(0, file.EpochId), run[0], run[1]);
        run.Load(1000);
        Assert.Equal((0, 3), (run[0].Participant.Epoch, run[0].Participant.Approvers.Count));

        run[4].Start();
        run.RunToEpoch(1);
    }

    /// <summary>Machine 2 only votes promptly. The others find machine 3 near, so they do not slow the rounds for it.</summary>
    [Theory]
    [InlineData(50, true, 1500)]
    [InlineData(50, false, 1500)]
    [InlineData(100, true, 1)]
    public void A_member_that_keeps_up_at_a_distance_approves(double delay, bool afterAChange, int away)
    {
        var run = NearAndFar([delay]);
        run.Start();
        if (afterAChange)
            run.Change(run.File(0, 1, 2, 3));
        run[3].Crash();
        run.Script.Run(away);
        run[3].Start();
        run.Script.Run(10_000);

        Committee file = run.File(0, 1, 3);
        run.Prepare(file, run[0], run[1], run[3]);
        run.RunToEpoch(file.Epoch);
    }

    /// <summary>The last machine starts late, and the next committee has no quorum without it.</summary>
    private static void RequireChange(ChangeScript run, Range unasked)
    {
        run.Start(run.All[..^1]);
        run.RunUntil(() => run[0].CommitIndex > 2000);
        run.Start(run.All[^1]);
        run.Prepare(run.File(Usual, 0, 1, run.All.Length - 1), [.. run.All.Except(run.All[unasked])]);
        run.RunToEpoch(1, run[0]);
    }

    /// <summary>One member at each of these distances, and a quorum of others that are near each other.</summary>
    private static ChangeScript NearAndFar(
        double[] delays, ReplicaSettings settings = null, CommitteeRules rules = null, long[] stakes = null,
        int[] mayNotLead = null, double nearDelay = 0.5)
    {
        stakes ??= [.. Enumerable.Repeat(1L, (3 * delays.Length) + 1)];
        int near = stakes.Length - delays.Length;
        var run = new ChangeScript(Script.Options(stakes.Length, settings) with
        {
            Stakes = [.. stakes],
            MayNotLead = [.. mayNotLead ?? [], .. Enumerable.Range(near, delays.Length)],
            Rules = rules ?? Usual,
            Delay = (from, to, _) =>
                Script.Milliseconds(Math.Max(from.Value, to.Value) - near is >= 0 and int far ? delays[far] : nearDelay),
        });
        run[0].Source.Rate = 1000;
        return run;
    }
}
