namespace Angelfish.Tests;

/// <summary>A validator judges its own output by its own samples of the certified log, and by its own timeout.</summary>
public class OwnNearnessTests
{
    private static readonly CommitteeRules Usual = new() { Version = CommitteeRules.LatestVersion };

    /// <summary>Machine 3 is faulty. Machines 0 and 1 each lack one of its payloads, so they vote but output nothing.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Stalled_members_get_no_change_ordered(bool areRestarted)
    {
        var run = new ChangeScript(rules: Usual);
        Committee file = run.File(0, 1, 2, 3);
        run.Script.Corrupt(run[3]);
        run.Start();
        run.Load(200);
        run.Script.Run(500);
        List<Func<Packet, bool>> drops = [];
        run.Network = packet =>
        {
            packet.Drop(drops.Any(each => each(packet)));

            // The faulty machine takes everybody for ready. The honest ones hear the truth.
            if (packet.To == run[3])
                ClaimFarOutput(packet);
        };
        foreach (VirtualValidator victim in run.All[..2])
        {
            Slot? lost = null;
            drops.Add(packet => packet.Kind == MessageKind.Payload && packet.To == victim
                && packet.Vertex?.Origin == run[3].Id && packet.Vertex == (lost ??= packet.Vertex));
            run[3].Submit();
            run.Script.Run(200);
        }

        run.Script.Run(10_000);
        run.Prepare(file);
        run.Script.Run(500);
        foreach (VirtualValidator victim in run.All[..2])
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

    private static void ClaimFarOutput(Packet packet)
    {
        if (packet.Kind == MessageKind.Presence && Presence.TryRead(packet.Message, out Presence said))
            packet.Message = (said with { OutputIndex = 1 << 30 }).Write(new WireWriter(0)).ToArray();
    }
}
