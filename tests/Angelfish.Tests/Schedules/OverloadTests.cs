using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>A payload holds 100 transactions, and takes 200 ms or more to arrive. Peers are a 20 ms round trip away.</summary>
public class OverloadTests
{
    private static readonly CommitteeRules SmallPayloads = new() { MaxPayloadBytes = 1200 };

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
    [InlineData(100, true)]
    [InlineData(1, false)]
    public void Echoes_gather_for_a_flush_only_under_overload_and_never_a_leaders(int waiting, bool gather)
    {
        var script = Loaded(waiting, Eager with { UnanimityWait = Milliseconds(100) });
        var holds = new EchoHolds(script);
        script.Cluster.Observers.Add(holds);
        script.Run(5000);
        Assert.Equal([0], holds.Seen.Where(hold => hold.IsLeaders).Select(hold => hold.Milliseconds).Distinct());
        Assert.InRange(holds.Seen.Max(hold => hold.Milliseconds), gather ? 10 : 0, gather ? 300 / 8.0 : 0);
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
        script.RunToRound(100, script.All[0]);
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
        script.RunToRound(100);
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

    /// <summary>The time from each echo's record to its sending.</summary>
    private sealed class EchoHolds(Script script) : Observer
    {
        private readonly Dictionary<(ValidatorId, Statement), double> _loggedAt = [];

        public List<(bool IsLeaders, double Milliseconds)> Seen { get; } = [];

        public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
        {
            var reader = new WireReader(record);
            if (kind == RecordKind.Promise)
                _loggedAt[(validator.Id, Statement.Read(ref reader, script.Cluster.Committee))] = script.Now;
        }

        public override void OnSent(VirtualValidator validator, byte[] message)
        {
            if (message[0] == (byte)MessageKind.LightEcho && Share.TryRead(message, script.Cluster.Committee, out var echo)
                && _loggedAt.Remove((validator.Id, echo.Statement), out double at))
            {
                Seen.Add((script.Leader(echo.Statement.Round.Value).Id == echo.Statement.Slot.Author, script.Now - at));
            }
        }
    }
}
