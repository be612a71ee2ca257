using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>On a fast network, one member that is late or mute where it hurts does not make the others wait long.</summary>
public class SlowPeerTests
{
    /// <summary>Validator 3 is so much nearer than the others that it is asked first.</summary>
    private static readonly ClusterOptions BesideQuickest = Lan() with { Delay = Quickest(0.75, 3) };

    /// <summary>Output waits for payloads, so those that their author withholds must be fetched as fast as they commit.</summary>
    [Theory]
    [InlineData("from the same one", false)]
    [InlineData("from the same one", true)]
    [InlineData("from each in turn", true)]
    [InlineData("from nobody", true)]
    public void Output_keeps_up_beside_a_member_that_withholds_payloads(string withholds, bool signsEchoes)
    {
        var script = new Script(BesideQuickest);
        script.Set(signsEchoes ? new() { UnanimityWait = default } : new(), script.All);
        var z = script.All[3];
        script.Corrupt(z, packet => packet.Drop(withholds == "from each in turn" && packet.Kind == MessageKind.Payload
            && packet.Vertex.Value.Round.Value % 3 == packet.To.Id.Value));
        if (withholds == "from the same one")
            z.Adversary = new PayloadWithholder(script.Cluster, z);
        StartLoaded(script.All);
        script.Run(3000);
        Assert.All(script.Honest, each => Assert.InRange(each.Replica.CommitIndex - each.CommitIndex, 0, 100));
        Assert.All(script.Honest, each => Assert.InRange(each.CommitIndex, 3 * 100, long.MaxValue));
    }

    /// <summary>The wait for unanimity is bounded by the signatures that it saves, and not by the timeout.</summary>
    [Theory]
    [InlineData("on time")]
    [InlineData("never")]
    [InlineData("late")]
    public void Echoes_that_come_just_inside_half_a_timeout_do_not_set_the_pace(string echoes)
    {
        var script = new Script(Lan() with { MayNotLead = [3] });
        script.Corrupt(script.All[3], packet =>
        {
            if (!packet.IsEchoes || packet.Kind == MessageKind.Certificate)
                return;
            packet.Drop(echoes == "never");
            if (echoes == "late" && packet.Vertex.Value.Author == script.Leader(packet.Vertex.Value.Round.Value).Id)
                packet.Delay(480);
        });
        StartLoaded(script.All);
        script.Run(3000);
        Assert.InRange(script.All[0].CommitIndex, 3 * 100, long.MaxValue);
    }

    /// <summary>Catch-up remembers who does not answer, or the committee would outrun it.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_late_validator_catches_up_although_its_quickest_peer_serves_it_nothing(bool isMute)
    {
        var script = new Script(BesideQuickest);
        var (late, b, z) = (script.All[0], script.All[1], script.All[3]);
        int answers = 0;
        script.Corrupt(z, packet =>
        {
            answers += packet.Kind == MessageKind.History ? 1 : 0;
            packet.Drop(isMute && packet.To == late && packet.Kind is MessageKind.History or MessageKind.Header);
        });
        StartLoaded(script.All[1..]);
        script.RunToCommit(2000);
        late.Start();
        script.RunUntil(() => b.CommitIndex - late.CommitIndex < 10, seconds: 3);
        script.Run(500);
        Assert.InRange(b.CommitIndex - late.CommitIndex, -10, 100);
        Assert.NotEqual(0, answers);
    }

    /// <summary>Z falls silent and fills its old slots with two chains. One validator gets only a bait of each.</summary>
    [Theory]
    [InlineData("no echo")]
    [InlineData("junk echo")]
    [InlineData("unsigned echo")]
    public void Hidden_chains_in_old_slots_do_not_hold_up_commits(string bait)
    {
        var script = new Script(BesideQuickest);
        var (honest, z) = (script.All[..3], script.All[3]);
        (int turn, bool isSilent) = (script.NextTurnOf(z, 1100), false);
        script.Corrupt(
            z, packet => packet.Drop(isSilent |= packet.Kind == MessageKind.Header && packet.Vertex.Value.Round.Value >= turn));
        StartLoaded(honest);
        z.Start();
        script.RunUntil(() => isSilent);
        script.Run(20);

        byte[][][] tops = [[], []];
        foreach (var (link, round) in script.RoundsNotLedBy(z, turn - 1000, turn - 5).Index())
        {
            var deceived = honest[link % 2];
            byte[] header = script.HeaderOf(SlotOf(z, round), tops[link % 2]);
            tops[link % 2] = [header];
            script.Propose(z, header, [.. honest.Except([deceived])]);
            var echo = bait == "junk echo" ? Statement.Echo(SlotOf(z, round), default) : z.Adversary.EchoOf(header);
            if (bait != "no echo")
                script.Send(z, Adversary.Unsigned(echo), deceived);
        }

        // Old vertices are echoed a few at a time, so the harm could come late.
        script.RunToCommit(script.Log.Count + 400, seconds: 5);
    }

    /// <summary>Z keeps its headers from C, and echoes no others. Its echo must not pass for a header on its way.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void An_unsigned_echo_does_not_put_off_the_fetch_of_an_unknown_edge(bool sendsUnsignedEcho)
    {
        var script = new Script(Lan() with { MayNotLead = [3] });
        var (c, z) = (script.All[2], script.All[3]);
        script.Set(new ReplicaSettings { Propose = ProposePolicy.Always }, z);
        script.Corrupt(z, packet =>
        {
            packet.Drop(packet.Kind == MessageKind.Certificate || (packet.Kind == MessageKind.Header && packet.To == c));
            if (packet.Statement is not { Kind: Tag.Echo } echo)
                return;
            packet.Drop(echo.Slot.Author != z.Id || (packet.To == c && !sendsUnsignedEcho));
            packet.Message = packet.To == c ? Adversary.Unsigned(echo) : z.Adversary.Signed(echo);
        });
        StartLoaded(script.All[..3]);
        z.Start();
        script.Run(3000);
        long before = c.CommitIndex;
        script.Run(2000);
        Assert.InRange(c.CommitIndex - before, 2 * 100, long.MaxValue);
    }
}
