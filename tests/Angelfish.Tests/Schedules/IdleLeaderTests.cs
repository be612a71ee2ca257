using Xunit.Abstractions;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>
/// Runs in which Z hides a vertex with a transaction from an idle leader, so that honest validators find that leader slow.
/// </summary>
public class IdleLeaderTests(ITestOutputHelper output)
{
    /// <summary>As leader, Z waits for a transaction, and then for 1.8 usual turns. Hiding makes those long.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_member_cannot_stretch_the_usual_turn_under_a_light_load(bool hides)
    {
        double down = LatencyBesideLateLeader(isDown: true, hides: false);
        Assert.InRange(LatencyBesideLateLeader(isDown: false, hides), 0, 3 * down);
    }

    /// <summary>
    /// While all is idle, Z has each honest leader struck off by one other validator. Under load it then withholds its votes,
    /// so no honest leader commits directly, and its own turn may come more than n rounds above the last commit.
    /// </summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Strikes_from_an_idle_time_do_not_give_a_faulty_leader_the_whole_timeout(bool hides)
    {
        double down = LatencyAfterIdling(isDown: true, hides: false);
        Assert.InRange(LatencyAfterIdling(isDown: false, hides), 0, 3 * down);
    }

    private static (Script Script, VirtualValidator[] Honest, VirtualValidator Z) Create()
    {
        var script = new Script(Lan());
        script.Set(new ReplicaSettings { IdleInterval = default, ImmediateTimeout = false }, script.All[3]);
        script.Corrupt(script.All[3]);
        return (script, script.All[..3], script.All[3]);
    }

    /// <summary>Runs a little into the round, and returns whether its leader still holds its vertex.</summary>
    private static bool Idles(Script script, int round)
    {
        script.RunToRound(round);
        script.Run(5);
        return script.Cluster.HeaderOf(SlotOf(script.Leader(round), round)) is null
            && script.Honest.All(each => each.Replica.Round.Value == round);
    }

    private static bool HasTransactions(VirtualValidator validator)
    {
        foreach (var vertex in validator.Replica.VerticesHeld)
        {
            if (vertex.State.IsDelivered && !vertex.Header.Payload.IsEmpty)
                return true;
        }
        return false;
    }

    private static (byte[] Header, byte[] Payload) VertexOf(Script script, VirtualValidator z, int round)
    {
        var source = script.Cluster.NewSource();
        source.Submit();
        byte[] payload = source.Take(1).Write(SlotOf(z, round), 12, out var info);
        return (script.HeaderOf(SlotOf(z, round), [], info), payload);
    }

    private double LatencyBesideLateLeader(bool isDown, bool hides)
    {
        var (script, honest, z) = Create();
        double Turn() => honest.Min(each => each.Replica.UsualTurn.TotalMilliseconds);
        int released = 0;
        script.Corrupt(z, packet => packet.Drop(
            packet.Kind == MessageKind.Header && packet.Vertex is Slot slot && slot.Author == z.Id
            && slot.Round.Value > released));
        honest[0].Source.Rate = 1.3;
        script.Start(isDown ? honest : script.All);
        var meter = new Meter(script.Cluster, honest);
        HashSet<VirtualValidator> justHit = [];
        bool hasBegun = false;
        for (int round = 1; script.Now < 120_000; round = Math.Max(round + 1, (int)honest[0].Replica.Round.Value))
        {
            if (!hasBegun && (hasBegun = script.Now > 20_000))
                meter.Begin();

            var leader = script.Leader(round);
            if (leader == z && !isDown)
            {
                script.RunUntil(() => honest.Any(each => each.Replica.Round.Value >= round));
                double latest = script.Now + 900;
                script.Cluster.Time.RunUntil(() => honest.Any(HasTransactions), Milliseconds(900));
                script.Run(Math.Clamp((1.8 * Turn()) - 1, 0, latest - script.Now));
                released = round;
                if (script.Cluster.HeaderOf(SlotOf(z, round)) is byte[] late)
                    script.Send(z, late, honest);
                continue;
            }

            // Every other turn of a leader is left alone, which clears its strike.
            if (!Idles(script, round) || !hides || justHit.Remove(leader))
                continue;
            justHit.Add(leader);
            var (header, payload) = VertexOf(script, z, round);
            script.Propose(z, header, [.. honest.Except([leader])]);
            script.Send(z, payload, [.. honest.Except([leader])]);
        }

        double latency = meter.End().EndToEndLatencyMs.Value;
        output.WriteLine($"down {isDown}, hides {hides}: {latency:F1} ms; turn {Turn():F1} ms");
        return latency;
    }

    private double LatencyAfterIdling(bool isDown, bool hides)
    {
        const int RoundsPerVictim = 16 * 4;
        var (script, honest, z) = Create();
        script.Start(isDown ? honest : script.All);
        for (int round = 5; round <= (3 * RoundsPerVictim) + 4; round++)
        {
            int block = (round - 5) / RoundsPerVictim;
            var (victim, judge, third) = (honest[block], honest[(block + 1) % 3], honest[(block + 2) % 3]);
            bool HasGivenUp() => script.Promises(judge, Tag.Timeout).Contains(Timeout(round));
            if (!Idles(script, round) || !hides || script.Leader(round) != victim || HasGivenUp())
                continue;

            // Only the judge gets a quorum of echoes. Once it has given up, the leader is woken.
            var (header, payload) = VertexOf(script, z, round);
            script.Propose(z, header, judge);
            script.Send(z, header, third);
            script.Send(z, payload, judge, third);
            for (int waited = 0; waited < 100 && !HasGivenUp(); waited++)
                script.Run(1);
            script.Propose(z, header, honest);
            script.Send(z, payload, victim);
        }

        // Whether four honest turns in a row come before this turn of Z's.
        bool IsFifth(int turn) => script.Leader(turn - 5) == z && script.NextTurnOf(z, turn - 4) == turn;
        script.Corrupt(z, packet =>
        {
            if (packet.Statement is { Kind: Tag.Vote } vote && script.NextTurnOf(z, (int)vote.Round.Value) is var turn
                && IsFifth(turn) && vote.Round.Value > turn - 4)
            {
                packet.Drop();
            }

            if (packet is { Kind: MessageKind.Header, Vertex: Slot slot } && slot.Author == z.Id
                && IsFifth((int)slot.Round.Value) && script.Leader(slot.Round.Value) == z
                && honest.All(each => slot.Round - each.Replica.Position.Round > 4))
            {
                packet.Delay(900);
            }
        });

        // One transaction a millisecond for three seconds. By Little's law the mean backlog is the mean latency.
        (long given, long ordered, long backlog, int commits) = (0, 0, 0, script.Log.Count);
        for (; given < 3000; given++)
        {
            honest[given % 3].Submit();
            script.Run(1);
            for (; commits < script.Log.Count; commits++)
                ordered += script.Log[commits].Vertices.Where(each => each.Slot.Author != z.Id).Sum(each => each.Count);
            backlog += given + 1 - ordered;
        }

        output.WriteLine($"down {isDown}, hides {hides}: {backlog / 3000.0:F1} ms; round {honest[0].Replica.Round}");
        return backlog / 3000.0;
    }
}
