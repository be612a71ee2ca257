using static Angelfish.Tests.ParcelScripts;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>What a list may hold, and how its parcels reach those who echo and output it.</summary>
public class ListTests
{
    [Theory]
    [InlineData("good", true)]
    [InlineData("oldest", true)]
    [InlineData("too old", false)]
    [InlineData("ahead", false)]
    [InlineData("unsorted", false)]
    [InlineData("repeated", false)]
    [InlineData("most", true)]
    [InlineData("too many", false)]
    [InlineData("budget", true)]
    [InlineData("over budget", false)]
    [InlineData("empty parcel", false)]
    [InlineData("a vertex's slot", false)]
    [InlineData("stranger", false)]
    [InlineData("negative number", false)]
    [InlineData("cut off", false)]
    [InlineData("no labels", false)]
    [InlineData("not the leader", false)]
    [InlineData("version 1", false)]
    public void A_list_is_well_formed_only_within_its_limits(string kind, bool isWellFormed)
    {
        var script = new Script(4, WithParcels with { Version = kind == "version 1" ? 1 : 2 });
        Label Of(long round, long number = 0, int bytes = 12) => script.MakeParcel(script.All[0], round, number, bytes).Label;
        Label[] labels = kind switch
        {
            "oldest" => [Of(12)],
            "too old" => [Of(11)],
            "ahead" => [Of(21)],
            "unsorted" => [Of(20, 2), Of(20, 1)],
            "repeated" => [.. Enumerable.Repeat(Of(20), 2)],
            "most" or "too many" => [.. Enumerable.Range(0, kind == "most" ? 64 : 65).Select(number => Of(20, number))],
            "budget" or "over budget" => [.. Enumerable.Range(0, 4).Select(number => Of(20, number, 8 << 20))],
            "empty parcel" => [Of(20) with { Payload = default }],
            "a vertex's slot" => [Of(20) with { Slot = SlotOf(script.All[0], 20) }],
            "stranger" => [Of(20) with { Slot = Slot.OfParcel(new Round(20), new ValidatorId(4)) }],
            "negative number" => [Of(20, -1)],
            _ => [Of(19), Of(20)],
        };
        var author = kind == "not the leader" ? script.All.First(each => each != script.Leader(20)) : script.Leader(20);
        byte[] bare = script.HeaderOf(
            SlotOf(author, 20), [script.HeaderOf(SlotOf(script.Leader(19), 19), [])],
            kind == "over budget" ? Of(20).Payload : default, new Position(new Round(19), 1));
        byte[] header = ListForger.WithList(bare, labels);
        header = kind == "cut off" ? header[..^1] : kind == "no labels" ? [.. bare, LabelList.Mark, 0, 0] : header;

        var rules = new HeaderRules(script.Cluster.Committee, script.Cluster.Schedule);
        Assert.Equal(isWellFormed, rules.IsWellFormed(new Header(header)));
    }

    [Theory]
    [InlineData(1, true)]
    [InlineData(2, false)]
    public void A_list_shares_the_budget_with_its_leaders_unordered_vertices(int earlierPayloads, bool isEchoed)
    {
        var script = new Script(7, WithParcels with { MaxPayloadBytes = 120 });
        var (z, round) = (script.Leader(5), 5);
        var parcels = Enumerable.Range(0, 3).Select(number => script.MakeParcel(z, round, number, 120)).ToArray();
        script.Corrupt(z, packet => packet.AddToList(SlotOf(z, round), () => parcels.Select(parcel => parcel.Label)));
        script.Start();
        script.RunToRound(round, z);

        // It gives them to one validator alone, so they are never certified.
        var echoer = script.Honest.First();
        foreach (var slot in script.RoundsNotLedBy(z, round + 1, round + 5).Take(earlierPayloads).Select(each => SlotOf(z, each)))
        {
            byte[] payload = new TransactionRun(slot.Round.Value << 50, 1).Write(slot, 120, out PayloadInfo info);
            script.Cluster.Network.Inject(z.Id, echoer.Id, payload, delay: default(TimeSpan));
            script.Cluster.Network.Inject(z.Id, echoer.Id, script.HeaderOf(slot, [], info), delay: default(TimeSpan));
        }

        Array.ForEach(parcels, parcel => script.Send(z, parcel.Message, [.. script.Honest]));
        script.Run(15);
        Assert.Equal(isEchoed, script.HasEchoed(echoer, SlotOf(z, round)));
        Assert.True(script.HasEchoed(script.Honest.Last(), SlotOf(z, round)));
    }

    [Fact]
    public void A_leader_with_too_little_budget_takes_the_oldest_parcels_of_every_origin()
    {
        var script = new Script(7, WithParcels with { MaxPayloadBytes = 36 });
        VirtualValidator[] origins = [.. script.All.Where(each => each != script.Leader(1) && each != script.Leader(2))];
        script.Start();
        script.Run(1);
        for (int i = 0; i < 3; i++)
        {
            Array.ForEach(origins, each => each.Submit());
            script.Run(3);
        }

        script.Settle();
        Assert.Equal(12, script.ListOf(2).Count);
        Assert.All(origins, origin => Assert.InRange(script.ListOf(2).Count(label => label.Slot.Origin == origin.Id), 2, 3));
        Assert.All(script.ListOf(3), later => Assert.Equal(2, later.Number & 0xffff));
        Assert.Equal(15, script.OrderedParcels().Count());
    }

    [Fact]
    public void A_skipped_leader_is_echoed_without_its_parcels_and_its_own_payload_is_ordered()
    {
        var (script, origin) = WithOrigin();
        var (leader, skipped) = (script.Leader(2), SlotOf(script.Leader(2), 2));
        script.Set(Eager with { Propose = ProposePolicy.Vertices }, leader);
        script.Network = packet => packet.Drop(packet.Vertex == skipped && script.Now < 2000);
        script.StartWithParcel(origin);
        script.Load(20, leader);
        script.Run(1950);
        Assert.All(script.All, each => Assert.Equal(0, each.Replica.ParcelsHeld));
        script.Settle();

        Assert.Single(script.ListOf(2));
        Assert.Equal(1, script.Log.SelectMany(commit => commit.Vertices).Single(vertex => vertex.Slot == skipped).Count);
        Assert.All(script.All, each => Assert.Equal(0, each.Replica.Accounts[leader.Id].EchoedPayloads.Amount));
    }

    [Fact]
    public void A_leader_that_lists_a_parcel_which_nobody_has_loses_only_its_round()
    {
        var (script, origin) = WithOrigin();
        var (z, nowhere) = (script.Leader(2), script.MakeParcel(origin, 1, 7).Label);
        script.Corrupt(z, packet => packet.AddToList(SlotOf(z, 2), () => [nowhere]));
        script.StartWithParcel(origin);
        script.RunToCommit(20);

        Assert.Equal(
            Enumerable.Range(1, 21).Except([2]),
            script.Log.Take(20).Select(each => (int)each.Record.Leader.Round.Value));
        Assert.Equal(1, script.TransactionsOrderedOf(origin));
    }

    [Fact]
    public void Parcels_that_neither_origin_nor_leader_sends_are_fetched_from_an_echoer()
    {
        var (script, origin) = WithOrigin();
        var (starved, leader, echoer, _) = script.Leaders;
        List<ValidatorId> senders = [];
        script.Network = packet => packet.Drop(packet.IsParcel && packet.To == starved && packet.From != echoer);
        starved.OnReceiving = (sender, message) => senders.AddRange(message[0] == (byte)MessageKind.Payload ? [sender] : []);
        script.StartWithParcel(origin);
        script.RunUntil(() => starved.CommitIndex >= 2);

        Assert.Equal(SlotOf(leader, 2), script.Log.Single(commit => commit.Vertices[0].Slot.IsParcel).Record.Leader);
        Assert.Equal([echoer.Id], senders);
        Assert.InRange(script.Now, 70, 100);
    }

    [Fact]
    public void A_parcel_invented_in_an_honest_name_costs_that_origin_nothing()
    {
        var (script, origin) = WithOrigin();
        var z = script.Leader(2);
        var invented = script.MakeParcel(origin, 1, number: 1L << 32);
        script.Corrupt(z, packet => packet.AddToList(SlotOf(z, 2), () => [invented.Label]));
        script.StartWithParcel(origin);
        script.Run(24);
        script.Send(z, invented.Message, [.. script.Honest]);
        script.Run(11);
        Assert.All(script.Honest, each => Assert.Equal(12, each.Replica.Accounts[z.Id].ListedParcels.Amount));
        Assert.All(script.Honest, each => Assert.Equal(12, each.Replica.Accounts[origin.Id].Parcels.Amount));
        script.RunToCommit(20);

        Label[] ordered = [.. script.OrderedParcels().Select(parcel => parcel.Label)];
        Assert.Equal(2, ordered.Length);
        Assert.All(ordered, label => Assert.Equal((invented.Label.Slot, invented.Label.Number), (label.Slot, label.Number)));
        Assert.True(origin.IsSettled);
        Assert.Equal(Fallback.None, origin.Replica.Fallback);
        Assert.All(script.Honest, each => Assert.Empty(each.Reports));
    }

    /// <summary>The leader also lists one that nobody has, and its copies come before the origin's own.</summary>
    [Fact]
    public void A_parcel_that_a_skipped_leader_has_handed_on_is_listed_by_the_next()
    {
        var (script, origin) = WithOrigin();
        var (z, nowhere) = (script.Leader(2), script.MakeParcel(origin, 1, 7).Label);
        script.Corrupt(z, packet => packet.AddToList(SlotOf(z, 2), () => [nowhere]));
        script.Network = packet =>
        {
            if (packet.IsParcel && packet.From == origin && packet.To != z)
                packet.Delay(100);
        };
        script.StartWithParcel(origin);
        script.Settle();

        Assert.Equal(1, script.Leader(3).Replica.ParcelFetches > 0 ? script.Leader(3).LoggedParcelsOf(origin) : 0);
        Assert.Equal(Assert.Single(script.ListOf(3)), Assert.Single(script.OrderedParcels()).Label);
    }

    [Fact]
    public void A_committee_of_version_1_sends_no_parcel_and_takes_none()
    {
        var (script, origin) = WithOrigin(new CommitteeRules());
        var z = script.All[0];
        script.Corrupt(z);
        script.StartWithParcel(origin);
        var (label, message) = script.MakeParcel(z, 1);
        script.Send(z, message, script.All[1]);
        script.Send(z, new Fetch(FetchKind.Parcel, label.Slot, default).Write(new WireWriter(0)).ToArray(), script.All[2]);
        script.Settle();

        Assert.Empty(script.OrderedParcels());
        Assert.Equal(Fallback.Version, origin.Replica.Fallback);
        Assert.All(script.All[1..3], each => Assert.Equal((z.Id, Misbehaviour.MalformedMessage), Assert.Single(each.Reports)));
    }
}
