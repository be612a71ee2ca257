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
