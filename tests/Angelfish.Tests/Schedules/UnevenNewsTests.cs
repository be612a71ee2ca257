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

    /// <summary>The other vertices are unanimous, so the savings for waiting never run out.</summary>
    [Fact]
    public void A_member_that_never_echoes_one_author_does_not_hold_up_that_authors_transactions()
    {
        var script = new Script(Lan() with { MayNotLead = [2, 3] });
        var (victim, z) = (script.All[2], script.All[3]);
        script.Corrupt(z);
        script.Network = packet => packet.Drop(packet.From == z && packet.IsEchoes && packet.Vertex?.Author == victim.Id);
        StartLoaded(script.All[..3]);
        z.Start();
        for (int look = 0; look < 20; look++)
        {
            long given = (long)(victim.Source.Rate * script.Now / 1000);
            script.Run(25);
            Assert.InRange(script.TransactionsOrderedOf(victim), given, long.MaxValue);
        }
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
