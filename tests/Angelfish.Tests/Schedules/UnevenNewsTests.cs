using Xunit.Abstractions;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Runs in which a faulty member chooses who learns what, so that one honest validator waits for the others.</summary>
public class UnevenNewsTests(ITestOutputHelper output)
{
    /// <summary>Z tells all but the next leader that it abstains, and gives them its timeout at once or much later.</summary>
    [Theory]
    [InlineData("down")]
    [InlineData("late for all")]
    [InlineData("late for the next leader")]
    public void A_leader_that_ends_its_own_turns_with_a_late_timeout_costs_little_more_than_one_that_is_down(string timeout)
    {
        double down = RoundsBeside("down");
        double took = RoundsBeside(timeout);

        Assert.InRange(took, 0, 2 * down);
    }

    /// <summary>Z names its own slot and answers for it before anybody has echoed it. Then it has C lose the echoes.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void An_authors_own_early_claim_does_not_use_up_the_request_for_lost_echoes(bool claimsFirst)
    {
        var script = new Script(settings: Eager with { ImmediateTimeout = true }, mayNotLead: 3);
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Start(a, b, c);
        a.Source.Rate = 100;
        script.RunToRound(140);
        double began = script.Now;
        script.RunToRound(200);
        double usual = script.Now - began;

        for (int old = 1; claimsFirst && old <= 30; old++)
        {
            byte[] header = script.HeaderOf(SlotOf(z, old), []);
            script.Send(z, script.HeaderOf(SlotOf(z, old + 150), [header]), c);
            script.Run(1);
            script.Say(z, z.Adversary.EchoOf(header), c);
        }

        script.Run(50);
        script.Network = packet =>
        {
            if (packet.From == c && packet.To != z && packet.IsEchoes && packet.Vertex?.Author == z.Id)
                script.Say(z, packet.Statement.Value, packet.To);
        };
        (began, long end) = (script.Now, a.Replica.Round.Value + 60);
        for (int old = 1; a.Replica.Round.Value < end; old++)
        {
            // Z's own echo goes the same way as the others.
            script.Say(z, Statement.Echo(SlotOf(z, old + 128), default), c);
            byte[] header = script.HeaderOf(SlotOf(z, old), []);
            foreach (VirtualValidator echoer in new[] { a, b })
            {
                script.Send(z, header, echoer);
                script.Send(z, script.HeaderOf(SlotOf(z, old + 64), []), echoer);
                script.Run(1);
            }

            script.Run(10);
            script.Send(z, header, c);
            script.RunToRound(a.Replica.Round.Value + 3);
        }

        output.WriteLine($"60 rounds take {script.Now - began} ms, and {usual} ms while it is down; turn {c.Replica.UsualTurn}");
        Assert.InRange(script.Now - began, 0, 3 * usual);
    }

    /// <summary>The milliseconds that rounds 200 to 400 take on a fast network.</summary>
    private double RoundsBeside(string timeout)
    {
        var script = new Script(Lan());
        var (honest, z) = (script.All[..3], script.All[3]);
        script.Corrupt(z);
        StartLoaded(honest);
        double began = 0;
        for (int turn = script.NextTurnOf(z, 20); turn < 400; turn = script.NextTurnOf(z, turn + 1))
        {
            began = turn < 200 ? script.Now : began;
            var next = script.Leader(turn + 1) == z ? script.Leader(turn + 2) : script.Leader(turn + 1);
            VirtualValidator[] others = [.. honest.Except([next])];
            foreach (var each in timeout == "down" ? [] : honest)
            {
                var status = new Status(each.Replica.Round, each.Replica.Position, 0, Abstains: each != next);
                each.Receive(z.Id, status.Write(new WireWriter(0)).Written.ToArray());
                each.Step();
            }

            script.RunToRound(turn);
            if (timeout == "down")
                continue;
            if (timeout == "late for the next leader")
                script.Say(z, Timeout(turn), others);
            script.Cluster.Time.RunUntil(() => next.Replica.Round.Value > turn, 15 * next.Replica.UsualTurn);
            script.Say(z, Timeout(turn), honest);
        }

        output.WriteLine($"{timeout}: {script.Now - began} ms; turn {honest[0].Replica.UsualTurn.TotalMilliseconds} ms");
        return script.Now - began;
    }
}
