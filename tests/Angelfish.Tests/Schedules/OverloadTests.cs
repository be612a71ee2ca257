using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>A payload holds 100 transactions, and takes 200 ms or more to arrive. Peers are a 20 ms round trip away.</summary>
public class OverloadTests
{
    private static readonly CommitteeRules SmallPayloads = new() { MaxPayloadBytes = 1200 };
    private static readonly ReplicaSettings Unanimous = Eager with { UnanimityWait = Milliseconds(5.5) };

    [Theory]
    [InlineData(100, true)]
    [InlineData(1, false)]
    public void Peers_are_near_beside_broadcasts_that_load_has_made_slow(int waiting, bool areUnsigned)
    {
        var script = Loaded(waiting, Eager);
        HashSet<bool> seen = [];
        script.Network = SlowPayloads(packet => _ = packet.IsEchoes && seen.Add(packet.IsUnsigned));
        script.Run(3000);
        Assert.Equal([areUnsigned], seen);
    }

    [Theory]
    [InlineData(5.5, 22)]
    [InlineData(10_000, 250)]
    public void At_a_light_load_echoes_wait_for_a_late_payload_as_long_as_a_near_round_trip_and_votes_never(
        double unanimityWait, double longest)
    {
        var script = Loaded(1, Eager with { UnanimityWait = Milliseconds(unanimityWait) });
        script.Network = packet => packet.Delay(packet is { Kind: MessageKind.Payload, From.Id.Value: 3 } ? 300 : 10);
        script.Run(2000);
        var holds = Holds.Of(script);
        Assert.InRange(holds.Echoes.Max(hold => hold.Milliseconds), 22, longest);
        Assert.InRange(holds.Outputs.Max(), 0, longest);
        Assert.Equal([0], holds.Votes.Distinct());
    }

    [Fact]
    public void Nothing_waits_where_echoes_are_signed()
    {
        var holds = Holds.Of(Loaded(1, Eager with { UnanimityWait = Milliseconds(1) }));
        Assert.Empty(holds.Echoes);
        Assert.Equal([0], holds.Votes.Distinct());
        Assert.Equal([0], holds.Outputs.Distinct());
    }

    [Fact]
    public void Under_overload_echoes_gather_until_the_last_of_their_round()
    {
        var holds = Holds.Of(Loaded(100, Unanimous));
        var rounds = holds.Echoes.GroupBy(hold => (hold.Signer, hold.Slot.Round)).Where(round => round.Count() == 4).ToList();
        Assert.InRange(rounds.Count, 40, 100);

        // A validator's own echo goes with its vertex, and the peers' payloads come 15 ms apart.
        Assert.All(rounds, round => Assert.Equal(2, round.Select(hold => hold.SentAt).Distinct().Count()));
        Assert.All(rounds, round => Assert.Equal(0, round.MaxBy(hold => hold.SentAt - hold.Milliseconds).Milliseconds));
        Assert.InRange(holds.Votes.Max(), 0, 300 / 8.0);
        Assert.InRange(holds.Outputs.Max(), 10, 250);
    }

    /// <summary>Validator 0 has a quorum of the round with the payloads of 1 and 2. Its own broadcast takes 210 ms.</summary>
    [Theory]
    [InlineData(20, 200, 180)]
    [InlineData(20, 20, 210 / 8.0)]
    public void An_echo_waits_long_for_a_quorum_of_its_round_and_briefly_for_the_rest(int first, int second, double longest)
    {
        var script = Loaded(100, Unanimous);
        int[] delays = [200, first, second, 200];
        script.Network = packet => packet.Delay(packet.Kind == MessageKind.Payload ? delays[packet.From.Id.Value] : 10);
        script.Run(2000);
        var holds = Holds.Of(script).Echoes.Where(hold => hold.Signer.Value == 0);
        Assert.InRange(holds.Max(hold => hold.Milliseconds), longest - 15, longest + 15);
    }

    [Fact]
    public void What_has_gathered_is_output_when_the_load_stops()
    {
        var script = Loaded(100, Unanimous with { IdleInterval = Milliseconds(250) });
        Array.ForEach(script.All, each => each.Source.AlwaysReady = 0);
        var holds = Holds.Of(script);
        Assert.InRange(holds.Outputs.Max(), 0, 250);
        Assert.All(script.All, each => Assert.True(each.IsSettled));
        Assert.InRange(holds.Outputs.TakeLast(8).Max(), 0, 22);
    }

    [Fact]
    public void A_peer_that_is_far_behind_is_pushed_no_payloads_until_it_has_caught_up()
    {
        var script = new Script(mayNotLead: 3);
        var late = script.All[3];
        script.Start();
        script.RunToRound(3);
        int pushed = 0;
        bool isCutOff = true;
        script.Network = packet =>
        {
            pushed += packet.To == late && packet.Kind == MessageKind.Payload ? 1 : 0;
            packet.Drop(isCutOff && packet.To == late);
        };
        int PushedDuringLoad()
        {
            pushed = 0;
            script.Load(100, script.All[0]);
            script.Run(100);
            return pushed;
        }

        Assert.NotEqual(0, PushedDuringLoad());

        // Its word is held against where we stood 25 to 50 rounds ago, so being 64 rounds behind us now is not enough.
        script.RunToRound(3 + 64 + 10, script.All[0]);
        Assert.NotEqual(0, PushedDuringLoad());
        script.RunToRound(3 + 64 + 50 + 1, script.All[0]);
        Assert.Equal(0, PushedDuringLoad());
        isCutOff = false;
        script.Settle();
        script.Run(100);
        Assert.NotEqual(0, PushedDuringLoad());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_peer_that_abstains_is_pushed_payloads_however_old_its_word(bool abstains)
    {
        var script = new Script(mayNotLead: 3);
        var (author, quiet) = (script.All[0], script.All[3]);
        script.Corrupt(quiet);
        script.Start();
        script.RunToRound(3);
        bool wasPushed = false;
        script.Network = packet =>
        {
            wasPushed |= packet.To == quiet && packet.Kind == MessageKind.Payload;
            packet.Drop(packet.To == quiet || (packet.From == quiet && packet.Kind != MessageKind.Status));
        };
        script.RunToRound(3 + 64 + 50 + 1);
        script.Send(quiet, new Status(new Round(3), default, 0, abstains).Write(new WireWriter(0)).Written.ToArray(), author);
        script.Run(20);
        script.Load(20, author);
        script.Run(40);
        Assert.Equal(abstains, wasPushed);
    }

    [Fact]
    public void A_committee_of_one_does_not_run_ahead_of_its_votes()
    {
        var script = new Script(1, settings: new ReplicaSettings());
        var only = script.All[0];
        only.Source.AlwaysReady = 1;
        script.Start();
        long lead = 0;
        script.RunUntil(() =>
        {
            lead = Math.Max(lead, only.Replica.Round - only.Replica.Position.Round);
            return only.CommitIndex >= 100;
        });
        Assert.InRange(lead, 1, 2);
    }

    private static Script Loaded(int waiting, ReplicaSettings settings)
    {
        var script = new Script(rules: SmallPayloads, settings: settings) { Network = SlowPayloads(_ => { }) };
        Array.ForEach(script.All, each => each.Source.AlwaysReady = waiting);
        script.Start();
        script.Run(3000);
        return script;
    }

    private static Action<Packet> SlowPayloads(Action<Packet> watch) => packet =>
    {
        if (packet.Kind == MessageKind.Payload)
            packet.Delay(200 + (15 * packet.From.Id.Value));
        watch(packet);
    };
}
