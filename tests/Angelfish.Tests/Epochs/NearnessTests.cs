namespace Angelfish.Tests;

/// <summary>Whose output a validator takes for near enough, when it has stalled, was away or was frozen.</summary>
public class NearnessTests
{
    private static readonly CommitteeRules Usual = new() { Version = CommitteeRules.LatestVersion };

    /// <summary>The faulty machine 3 approves the file, and takes everybody for ready. The honest ones hear the truth.</summary>
    [Theory]
    [InlineData(1, false)]
    [InlineData(2, false)]
    [InlineData(2, true)]
    public void Stalled_members_get_no_change_ordered(int stalled, bool areRestarted)
    {
        var run = new ChangeScript(rules: Usual);
        Committee file = stalled == 1 ? run.File(0, 2, 3) : run.File(0, 1, 2, 3);
        Stall(run, run.All[..stalled], packet =>
        {
            if (packet.To == run[3])
                ClaimFarOutput(packet);
        });
        run.Script.Run(10_000);
        run.Prepare(file);
        run.Script.Run(500);
        foreach (VirtualValidator victim in run.All[..stalled])
        {
            Assert.InRange(victim.Replica.LastOutput.Index, 1, victim.Replica.CertifiedCheckpoint - 129);
            if (areRestarted)
                Script.Restart(victim);
            run.Script.Run(1000);
        }

        run.Script.Run(4000);
        Assert.DoesNotContain(run.All, each => ChangeScript.HasLastCommit(each) || each.Participant.Epoch > 0);
    }

    [Fact]
    public void A_false_claim_of_output_does_not_hold_off_a_change()
    {
        var run = new ChangeScript(rules: Usual);
        run.Script.Corrupt(run[3]);
        run.Network = packet =>
        {
            if (packet.From == run[3])
                ClaimFarOutput(packet);
        };
        run.Start();
        run.Prepare(run.File(0, 1, 2));
        run.RunToEpoch(1, run.All[..3]);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public void A_member_that_was_away_does_not_count_itself_before_it_has_caught_up(int missedChanges)
    {
        var run = new ChangeScript(rules: Usual);
        run.Start();
        run.Load(500);
        run.RunUntil(() => run[0].Replica.CertifiedCheckpoint > 0);
        run.Script.Run(500);
        run[0].Crash();
        if (missedChanges > 0)
            run.Change(run.File(0, 1, 2, 3));
        run.Script.Run(40_000);
        long certified = run[1].Replica.CertifiedCheckpoint;
        run.Script.Run(1000);
        run.Prepare(run.File(0, 1, 2));
        run[0].Start();
        run.RunUntil(() => run[0].Replica.Parts.Approvals.HasApproved || run[0].Participant.Epoch > missedChanges);
        Assert.InRange(run[0].Replica.LastOutput.Index, certified - 128, long.MaxValue);
    }

    /// <summary>Machine 0 has last seen machine 1 near, and now hears of the later checkpoints after the presences.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_member_that_was_away_or_frozen_does_not_count_a_peer_that_has_stalled_meanwhile(bool isFrozen)
    {
        var run = new ChangeScript(rules: Usual);
        Committee file = run.File(1, 2);
        Action<Packet> network = _ => { };
        Stall(run, [run[1]], packet => network(packet));
        run.Prepare(file, run[0]);
        if (isFrozen)
            run[0].Freeze(TimeSpan.FromSeconds(60));
        else
            run[0].Crash();
        network = packet => packet.Drop(packet.To == run[0]);
        run.Script.Run(59_000);
        run.Prepare(file, run[1], run[2]);
        run.Script.Run(1000);
        Assert.InRange(run[1].Replica.LastOutput.Index, 1, run[2].Replica.CertifiedCheckpoint - 129);

        network = packet =>
        {
            if (packet.To == run[0] && packet.Kind != MessageKind.Presence)
                packet.Delay(150);
        };
        if (!isFrozen)
            run[0].Start();
        run.Script.Run(5000);
        Assert.False(run[0].Replica.Parts.Approvals.HasApproved);
    }

    /// <summary>Machine 0 hears one presence of machine 1 before the checkpoint, and no other for five seconds.</summary>
    [Fact]
    public void A_stalled_peer_with_a_long_timeout_does_not_count_once_the_samples_are_trusted()
    {
        var run = new ChangeScript(Script.Options(4) with
        {
            MayNotLead = [0],
            Rules = Usual,
            Settings = id => id == 1 ? ChangeScript.Quick with { Timeout = TimeSpan.FromSeconds(10) } : ChangeScript.Quick,
        });
        Stall(run, [run[1]], _ => { });
        run[0].Crash();
        run.Script.Run(9000);
        Assert.InRange(run[1].Replica.LastOutput.Index, 1, run[2].Replica.CertifiedCheckpoint - 129);

        run.Prepare(run.File(1, 2));
        run[0].Start();
        run.Script.Run(6000);
        Assert.False(run[0].Replica.Parts.Approvals.HasApproved);
    }

    /// <summary>Machine 2 only votes promptly. Machine 3 is far away.</summary>
    [Fact]
    public void A_distant_member_with_a_shorter_timeout_approves()
    {
        var run = new ChangeScript(Script.Options(4) with
        {
            MayNotLead = [3],
            Rules = Usual,
            Settings = id => id == 3 ? new() { Timeout = Script.Milliseconds(500) } : new(),
            Delay = (from, to, _) => Script.Milliseconds(Math.Max(from.Value, to.Value) == 3 ? 100 : 0.5),
        });
        run[0].Source.Rate = 1000;
        run.Start();
        run[3].Crash();
        run.Script.Run(1500);
        run[3].Start();
        run.Script.Run(6000);
        run.Prepare(run.File(0, 1, 3), run[0], run[1], run[3]);
        run.RunToEpoch(1, run[0]);
    }

    /// <summary>Starts the run. Each victim never gets one payload of machine 3, so it votes on but outputs nothing.</summary>
    private static void Stall(ChangeScript run, VirtualValidator[] victims, Action<Packet> network)
    {
        run.Script.Corrupt(run[3]);
        run.Start();
        run.Load(200);
        run.Script.Run(3000);
        List<Func<Packet, bool>> drops = [];
        run.Network = packet =>
        {
            packet.Drop(drops.Any(each => each(packet)));
            network(packet);
        };
        foreach (VirtualValidator victim in victims)
        {
            Slot? lost = null;
            drops.Add(packet => packet.Kind == MessageKind.Payload && packet.To == victim
                && packet.Vertex?.Origin == run[3].Id && packet.Vertex == (lost ??= packet.Vertex));
            run[3].Submit();
            run.Script.Run(200);
        }
    }

    private static void ClaimFarOutput(Packet packet)
    {
        if (packet.Kind == MessageKind.Presence && Presence.TryRead(packet.Message, out Presence said))
            packet.Message = (said with { OutputIndex = 1 << 30 }).Write(new WireWriter(0)).ToArray();
    }
}
