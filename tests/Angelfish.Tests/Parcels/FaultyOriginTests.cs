using static Angelfish.Tests.ParcelScripts;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

public class FaultyOriginTests
{
    [Fact]
    public void An_origin_that_gives_parcels_only_to_each_leader_is_soon_left_out()
    {
        var (script, z) = WithOrigin(settings: Eager with { ImmediateTimeout = true });
        script.Corrupt(z, packet => packet.Drop(packet.IsEchoes));
        script.Start();
        for (int round = 2; round < 400; round++)
        {
            script.RunToRound(round - 1, script.Leader(round));
            script.Send(z, script.MakeParcel(z, round - 1).Message, script.Leader(round));
            script.All[0].Submit();
        }

        // Each of the three leaders tries it again after 3 s.
        Assert.InRange(script.TransactionsOrderedOf(z), 3, 3 * 2 * 3);
        Assert.All(script.Honest, each => Assert.Equal(ValidatorSet.Of(z.Id), each.Replica.RefusedOrigins));
        Assert.All(script.Honest, each => Assert.Empty(script.Promises(each, Tag.Timeout)));
        Assert.InRange(script.Now, 390 * 20, 430 * 20);
    }

    /// <summary>It withholds its own echo, or that one's signature, so the echo of the one who must fetch is needed.</summary>
    [Theory]
    [InlineData(10, 12, false)]
    [InlineData(10, 12, true)]
    [InlineData(1, 8_000_000, false)]
    public void An_origin_that_starves_one_echoer_is_soon_left_out(double delay, int bytes, bool echoesUnsigned)
    {
        var script = new Script(
            Options(4, Eager) with { Rules = WithParcels, MayNotLead = [3], Delay = (_, _, _) => Milliseconds(delay) });
        var z = script.All[3];
        script.Corrupt(z, packet =>
        {
            packet.Drop((packet.IsEchoes && !echoesUnsigned) || packet.Kind is MessageKind.Fetch or MessageKind.Certificate);
            packet.Message = packet.IsEchoes ? Adversary.Unsigned(packet.Statement.Value) : packet.Message;
        });
        script.Start();
        double from = 0;
        for (int round = 2; round <= 200; round++)
        {
            script.RunToRound(round - 1);
            from = round == 80 ? script.Now : from;
            var starved = script.All[(script.Leader(round).Id.Value + 1) % 3];
            script.Send(z, script.MakeParcel(z, round, bytes: bytes).Message, [.. script.Honest.Except([starved])]);
        }

        Assert.InRange((script.Now - from) / 120, 2 * delay, 2.2 * delay);
    }

    [Fact]
    public void An_origin_cannot_make_validators_give_up_on_one_honest_leader_again_and_again()
    {
        var script = new Script(Lan() with { Rules = WithParcels, MayNotLead = [3] });
        var (a, b, c, z) = (script.All[0], script.All[1], script.All[2], script.All[3]);
        script.Corrupt(z, packet => packet.Drop(packet.IsEchoes || packet.Kind == MessageKind.Fetch));
        StartLoaded(a, b, c);
        script.Start(z);
        for (int round = 30; round < 200; round++)
        {
            script.RunToRound(round - 20);
            if (script.Leader(round) == a)
                script.Send(z, script.MakeParcel(z, round, bytes: 8_000_000).Message, a, c);
        }

        Assert.InRange(script.Promises(c, Tag.Timeout).Count(timeout => script.Leader(timeout.Round.Value) == a), 0, 1);
        Assert.InRange(script.TransactionsOrderedOf(z), 1, 20);
    }

    [Fact]
    public void A_fetch_of_a_parcel_that_is_not_listed_frames_nobody_even_while_an_honest_echo_is_late()
    {
        var (script, z) = WithOrigin();
        var (leader, origin, slow) = (script.All[0], script.All[1], script.All[2]);
        byte[] fetch = [.. new Fetch(FetchKind.Parcel, Slot.OfParcel(new Round(1), origin.Id), default).Write(new WireWriter(0))];
        script.Corrupt(z, packet => packet.Drop(packet.IsEchoes));
        script.Network = packet => packet.Delay(packet.IsEchoes && packet.From == slow ? 60 : 10);
        script.Start();
        for (int tick = 0; tick < 100; tick++)
        {
            script.Send(z, fetch, leader);
            script.Load(10, origin);
        }

        Assert.NotEmpty(script.OrderedParcels());
        Assert.True(leader.Replica.RefusedOrigins.IsEmpty);
    }

    /// <summary>The leader is not held up, and so strikes nobody. Its certificate must do for the others.</summary>
    [Fact]
    public void An_origin_that_starves_one_echoer_and_echoes_only_to_the_leader_costs_no_round_trip()
    {
        var (script, z) = WithOrigin();
        var (starved, leader, next, _) = script.Leaders;
        script.Corrupt(z, packet => packet.Drop(packet.IsEchoes && packet.Vertex?.Round.Value == 2 && packet.To != leader));
        script.Network = packet =>
        {
            packet.Drop(packet.IsVotes(3) || (packet.IsParcel && packet.To == starved));
            packet.Delay(packet.IsEchoes && packet.From == z && packet.Vertex?.Round.Value == 2 ? 17 : 10);
        };
        script.StartWithParcel(z);
        script.RunToRound(3, next);

        Assert.InRange(script.Now, 50, 60);
    }

    /// <summary>Each commit makes them expire, which frees its account.</summary>
    [Fact]
    public void Parcels_that_can_never_be_ordered_do_not_fill_the_log()
    {
        var (script, z) = WithOrigin();
        var victim = script.All[0];
        script.Corrupt(z);
        script.Start();
        for (int commit = 10; commit < 60; commit++)
        {
            script.RunToCommit(commit);
            for (int number = 0; number < 4; number++)
                script.Send(z, script.MakeParcel(z, victim.Replica.Position.Round.Value - 7, number, 8 << 20).Message, victim);
        }

        Assert.Empty(script.OrderedParcels());
        Assert.InRange(victim.LoggedParcelsOf(z), 1, 4);
    }

    [Fact]
    public void Large_parcels_of_a_minority_do_not_crowd_out_an_honest_origin()
    {
        var script = new Script(13, WithParcels with { MaxPayloadBytes = 1 << 21 }, null, 0, 1, 2, 3, 4);
        var (faulty, origin) = (script.All[..4], script.All[4]);
        script.Corrupt(faulty);
        script.Start();
        for (int round = 2; round < 30; round++)
        {
            script.RunToRound(round - 1);
            Array.ForEach(faulty, z => script.Send(z, script.MakeParcel(z, round, bytes: 1 << 21).Message, [.. script.Honest]));
            origin.Submit();
        }

        long[] waits = [.. script.Log.SelectMany(commit => commit.Vertices.Where(each => each.Slot.Origin == origin.Id)
            .Select(each => commit.Record.Leader.Round - each.Slot.Round))];
        Assert.InRange(waits.Length, 24, 28);
        Assert.InRange(waits.Max(), 1, 2);
    }

    [Theory]
    [InlineData(12, 128)]
    [InlineData(1200, 4)]
    public void An_origin_that_fills_its_account_at_the_echoers_holds_up_no_leader(int bytes, int held)
    {
        var (script, z) = WithOrigin(WithParcels with { MaxPayloadBytes = 1200 });
        var (first, leader, second, _) = script.Leaders;
        script.Corrupt(z, packet => packet.Drop(packet.IsEchoes));
        script.Start();
        for (int number = 0; number < 300; number++)
            script.Send(z, script.MakeParcel(z, 60, number, bytes).Message, first, second);
        var listed = script.MakeParcel(z, 1);
        script.Send(z, listed.Message, leader);
        script.RunToCommit(2);

        Assert.Equal(listed.Label, Assert.Single(script.OrderedParcels()).Label);
        Assert.InRange(script.Now, 70, 80);
        Assert.All([first, second], echoer => Assert.Equal(held + 1, echoer.LoggedParcelsOf(z)));
        script.RunToRound(80);
        Assert.All(script.Honest, each => Assert.Equal(0, each.Replica.ParcelsHeld));
        Assert.All(script.Honest, each => Assert.Equal(0, each.Replica.Accounts[z.Id].Parcels.Amount));
    }

    /// <summary>Every echo is late too, by what the leaders know of their links.</summary>
    [Fact]
    public void An_echoer_that_fetches_every_parcel_frames_nobody()
    {
        var (script, z) = WithOrigin();
        z.Adversary = new FramingEchoer(script.Cluster, z);
        int fetches = 0;
        script.Network = packet =>
        {
            fetches += packet.From == z && packet.Message is [(byte)MessageKind.Fetch, (byte)FetchKind.Parcel, ..] ? 1 : 0;
            if (packet.IsEchoes)
                packet.Delay(30);
        };
        script.Start();
        int submitted = script.Load(2000, script.All[..3]);
        script.Settle();

        Assert.InRange(fetches, submitted / 2, submitted);
        Assert.InRange(script.OrderedParcels().Sum(parcel => parcel.Count), 0.9 * submitted, submitted);
        Assert.All(script.Honest, each => Assert.True(each.Replica.RefusedOrigins.IsEmpty));
    }
}
