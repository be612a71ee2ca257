using static Angelfish.Tests.ParcelScripts;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>Parcel or vertex, and when.</summary>
public class PolicyTests
{
    [Theory]
    [InlineData("Adaptive", 40)]
    [InlineData("Vertices", 60)]
    public void A_lone_transaction_wakes_an_idle_leader(string policy, int milliseconds)
    {
        var (script, origin) = WithOrigin(
            settings: new() { UnanimityWait = default, Propose = Enum.Parse<ProposePolicy>(policy) });
        script.Start();
        script.Run(100);
        origin.Submit();
        script.RunUntil(() => origin.IsSettled);

        Assert.Equal(100 + milliseconds, script.Now);
    }

    [Fact]
    public void Under_even_load_only_leaders_propose_and_each_parcel_is_sent_and_logged_once()
    {
        var script = new Script(Lan() with { Rules = WithParcels });
        int copies = 0;
        script.Network = packet => copies += packet.IsParcel ? 1 : 0;
        script.Start();
        script.Run(1);
        Array.ForEach(script.All, each => each.Source.Rate = 5000);
        script.Load(10, script.All);
        script.RunToCommit(200);

        Assert.All(
            script.Ordered.Where(slot => !slot.IsParcel), slot => Assert.Equal(script.Leader(slot.Round.Value).Id, slot.Author));
        int parcels = script.All.Sum(each => each.LoggedParcelsOf(each));
        Assert.InRange(parcels, 3 * 200, 5 * 200);
        Assert.Equal(3 * parcels, copies);
        Assert.InRange(script.All.Sum(script.All[0].LoggedParcelsOf), parcels - 4, parcels);
    }

    [Theory]
    [InlineData(100, 6, 12)]
    [InlineData(10_000, 2, 5)]
    public void A_large_committee_sends_fewer_parcels_a_round_on_busy_machines(int flushMicroseconds, int least, int most)
    {
        var script = new Script(Options(40) with
        {
            Rules = WithParcels,
            Costs = new() { FlushMicroseconds = flushMicroseconds },
            Delay = (_, _, _) => Milliseconds(20),
        });
        var origin = script.All[0];
        script.Start();
        origin.Source.Rate = 2000;
        script.Load(10, origin);
        script.RunToCommit(10);
        int before = origin.LoggedParcelsOf(origin);
        script.RunToCommit(20);

        Assert.InRange((origin.LoggedParcelsOf(origin) - before) / 10.0, least, most);
    }

    [Fact]
    public void An_origin_that_stays_censored_tries_parcels_ever_more_seldom_and_comes_back()
    {
        var (script, origin) = WithOrigin();
        script.Network = packet => packet.Drop(packet.IsParcel);
        script.Start();
        Assert.InRange(Changes(script, origin, 10_000, () => origin.Submit()).Count(each => each == Fallback.Expired), 3, 4);
        script.Network = null;
        Assert.Equal(Fallback.None, Changes(script, origin, 10_000, () => origin.Submit())[^1]);
        Assert.NotEmpty(script.OrderedParcels());
    }

    [Fact]
    public void A_censored_origin_whose_timeout_is_shorter_than_a_round_still_reaches_a_vertex()
    {
        var (script, origin) = WithOrigin();
        script.Set(Eager with { Timeout = Milliseconds(2), MaxTimeout = Milliseconds(2) }, origin);
        script.Network = packet => packet.Drop(packet.IsParcel);
        script.StartWithParcel(origin);
        script.Load(400, origin);

        Assert.InRange(script.TransactionsOrderedOf(origin), 10, 41);
    }

    /// <summary>The steps are small, so some lie close to each load at which it changes, on the way up and down.</summary>
    [Fact]
    public void From_light_load_to_overload_and_back_it_seldom_changes_its_way_and_keeps_the_order()
    {
        var script = new Script(Options(settings: Eager) with { Rules = WithParcels, TransactionBytes = 200_000 });
        var origin = script.All[0];
        script.Start();
        (List<Fallback> ways, double due) = ([], 0);
        foreach (int step in Enumerable.Range(-9, 19))
        {
            void Submit()
            {
                for (due += 0.8 * Math.Pow(1.5, 9 - Math.Abs(step)); due >= 1; due--)
                    origin.Submit();
            }

            ways.AddRange(Changes(script, origin, 3000, Submit));
        }

        // It comes back on the way up too, each time that its vertices have shown its links to carry more.
        Assert.InRange(ways.Count, 2, 6);
        Assert.Equal(Fallback.None, ways[^1]);
        TransactionRun[] runs = [.. script.Log.SelectMany(commit => commit.Transactions).Where(run => run.Count > 0)];
        Assert.Equal(runs.OrderBy(run => run.First), runs);
    }

    /// <summary>Its link is slow and its payloads fall short of their size, so little is on its way however much waits.</summary>
    [Fact]
    public void An_origin_whose_queue_stays_full_does_not_go_back_to_parcels()
    {
        var script = new Script(
            Options() with { Rules = WithParcels, Costs = new() { LinkBitsPerSecond = 1e8 }, TransactionBytes = 150_000 });
        var origin = script.All[0];
        origin.Source.AlwaysReady = 100;
        script.Start();
        script.Run(2000);
        int parcels = origin.LoggedParcelsOf(origin);
        script.Run(5000);

        Assert.Equal((Fallback.Overloaded, parcels), (origin.Replica.Fallback, origin.LoggedParcelsOf(origin)));
    }

    [Fact]
    public void An_origin_that_lags_or_has_no_quorum_of_links_proposes_vertices()
    {
        var (script, origin) = WithOrigin();
        origin.Start();
        origin.Submit();
        script.Run(1);
        Assert.Equal(Fallback.Unlinked, origin.Replica.Fallback);
        script.Start(script.All[..3]);
        script.Settle();
        Assert.Equal(Fallback.None, origin.Replica.Fallback);

        script.Network = packet => packet.Drop(packet.To == origin && !packet.IsVotes());
        script.Run(200);
        script.Load(10, origin);
        Assert.Equal(Fallback.Lagging, origin.Replica.Fallback);
        script.Network = null;
        script.Settle();
        Assert.Equal(2, origin.ProposedTransactions());
    }

    /// <summary>Runs in steps of 10 ms, and returns each new fallback.</summary>
    private static List<Fallback> Changes(Script script, VirtualValidator origin, int milliseconds, Action eachStep)
    {
        List<Fallback> changes = [];
        for (int step = 0; step < milliseconds / 10; step++)
        {
            Fallback before = origin.Replica.Fallback;
            eachStep();
            script.Run(10);
            changes.AddRange(origin.Replica.Fallback == before || before == Fallback.Unlinked ? [] : [origin.Replica.Fallback]);
        }
        return changes;
    }
}
