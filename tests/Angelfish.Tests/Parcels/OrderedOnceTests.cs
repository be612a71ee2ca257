using static Angelfish.Tests.ParcelScripts;
using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>A parcel's transactions are ordered once, whatever becomes of its leaders and its origin.</summary>
public class OrderedOnceTests
{
    private static readonly CommitteeRules Shallow = Depth(16) with { Version = 2 };
    private static readonly ReplicaSettings Resuming = Eager with { ResumeFromCheckpoint = true };

    [Fact]
    public void The_list_of_a_leader_that_is_ordered_as_an_ancestor_counts_for_nothing()
    {
        var (script, origin) = WithOrigin();
        var skipped = SlotOf(script.Leader(2), 2);
        script.Network = packet => packet.Drop(packet.IsEchoes && packet.Vertex == skipped && script.Now < 1500);
        script.StartWithParcel(origin);
        script.RunUntil(() => script.Ordered.Contains(skipped));
        script.Settle();

        Assert.Equal(Assert.Single(script.ListOf(2)), Assert.Single(script.ListOf(3)));
        Assert.DoesNotContain(script.Log, commit => commit.Record.Leader == skipped);
        Assert.Equal(3, script.Log.Single(commit => commit.Vertices.Any(entry => entry.Slot.IsParcel)).Record.Leader.Round.Value);
    }

    /// <summary>The leader falls silent after its header, so the others wait in that round until the late one is there.</summary>
    [Theory]
    [InlineData("uncommitted")]
    [InlineData("committed")]
    [InlineData("restart")]
    [InlineData("restart from a snapshot")]
    [InlineData("catch-up")]
    [InlineData("resume")]
    public void No_honest_validator_echoes_a_list_that_repeats_its_chain(string between)
    {
        Assert.Equal(3, EchoesOfList(between, repeats: false));
        Assert.Equal(0, EchoesOfList(between, repeats: true));
    }

    [Fact]
    public void A_resume_tells_parcels_from_vertices_and_does_not_send_its_own_again()
    {
        var (script, late) = WithOrigin(Shallow, Resuming);
        Array.ForEach(script.All, each => each.Prunes = true);
        script.StartWithParcel(late);
        script.Run(1);
        script.Cluster.Network.CanReach = (from, to) => from != late.Id && to != late.Id;
        script.Load(3000, script.All[..3]);
        script.Cluster.Network.CanReach = null;
        script.Load(3000, script.All[..3]);
        script.Settle();

        Gap gap = late.Replica.LastGap;
        Assert.Equal(1, gap.First);
        Slot[] passed = [.. script.Log.Take((int)gap.Last).TakeLast(8).SelectMany(commit => commit.Vertices).Select(v => v.Slot)];
        Assert.Contains(passed, slot => !slot.IsParcel && passed.Contains(Slot.OfParcel(slot.Round, slot.Author)));
        Assert.Equal(1, script.TransactionsOrderedOf(late));
        Assert.Equal(0, late.ProposedTransactions());
    }

    [Fact]
    public void An_origin_waits_for_the_last_leader_that_may_list_its_parcel_however_late_that_commits()
    {
        var (script, origin) = WithOrigin();
        script.Network = packet =>
        {
            if (packet.IsParcel)
                packet.Delay(150);
            packet.Drop(packet.IsVotes(10, 11, 12, 13, 14));
        };
        script.StartWithParcel(origin);
        script.RunToRound(14);
        Assert.Equal(8, origin.Replica.Position.Round.Value);
        Assert.Equal(1, Assert.Single(script.ListOf(9)).Slot.Round.Value);
        script.RunToCommit(30);

        Assert.Single(script.OrderedParcels());
        Assert.Equal(0, origin.ProposedTransactions());
        Assert.True(origin.IsSettled);
    }

    [Fact]
    public void A_parcel_that_its_origins_log_has_lost_is_ordered_and_the_origin_fetches_it()
    {
        var (script, origin) = WithOrigin();
        origin.DiskDelay = Milliseconds(100);
        script.StartWithParcel(origin);
        script.Run(1);
        KillBeforeFlush(origin, keepsRecords: false);
        Assert.Equal(0, origin.LoggedParcelsOf(origin));
        script.Run(1);
        origin.Submit();
        script.RunToCommit(30);

        Assert.Equal(2, script.TransactionsOrderedOf(origin));
        Assert.Equal(2, origin.LoggedParcelsOf(origin));
    }

    [Theory]
    [InlineData(false, 0)]
    [InlineData(true, 1)]
    public void An_origin_that_is_killed_as_it_replaces_a_parcel_has_it_ordered_once_at_most(bool keepsRecords, int times)
    {
        var (script, origin) = WithOrigin();
        script.Network = packet => packet.Drop(packet.IsParcel);
        script.StartWithParcel(origin);
        script.RunUntil(() => origin.ProposedTransactions() > 0);
        KillBeforeFlush(origin, keepsRecords);
        script.RunToCommit(80);

        Assert.Equal(times, script.TransactionsOrderedOf(origin));
    }

    [Fact]
    public void An_origin_that_every_leader_ignores_is_ordered_through_its_vertex()
    {
        var (script, origin) = WithOrigin();
        script.Network = packet => packet.Drop(packet.IsParcel);
        script.StartWithParcel(origin);
        script.Load(100, origin);
        script.Settle();

        Assert.Empty(script.OrderedParcels());
        Assert.Equal(Fallback.Expired, origin.Replica.Fallback);
        TransactionRun[] runs = [.. script.Log.SelectMany(commit => commit.Transactions).Where(run => run.Count > 0)];
        Assert.Equal(11, runs.Sum(run => run.Count));
        Assert.Equal(runs.OrderBy(run => run.First), runs);
        Assert.InRange(script.Now, 8 * 20, 20 * 20);
    }

    private static void KillBeforeFlush(VirtualValidator validator, bool keepsRecords)
    {
        Assert.NotEqual(validator.Log.End, validator.Log.DurableEnd);
        int kept = keepsRecords ? validator.Log.Records.Count : (int)validator.Log.DurableEnd.Value - 1;
        validator.Log.DurableEnd = new LogPosition(kept + 1);
        validator.Crash();
        validator.Log.Restore(kept);
        validator.DiskDelay = default;
        validator.Start();
    }

    private static int EchoesOfList(string between, bool repeats)
    {
        var (script, late) = WithOrigin(Shallow, Resuming);
        var z = script.All[0];
        var slot = SlotOf(z, script.NextTurnOf(z, 150));
        Label? repeated = null;
        Label Repeated() => repeated ??= between == "uncommitted"
            ? script.ListOf(slot.Round.Value - 1)[0]
            : script.OrderedParcels().First(parcel => parcel.Slot.Round + 8 >= slot.Round).Label;
        script.Corrupt(z, packet =>
        {
            packet.AddToList(slot, () => repeats ? [Repeated()] : []);
            packet.Drop(packet.IsTimeouts);
        });
        script.Network = packet => packet.Drop(between == "uncommitted" && packet.IsVotes(slot.Round.Value));
        if (between is "catch-up" or "resume")
            script.Cluster.Network.CanReach = (from, to) => from != late.Id && to != late.Id;
        Array.ForEach(script.All, each => each.Prunes = between == "resume");
        Array.ForEach(script.All[1..3], each => each.Source.Rate = 100);
        script.Start();
        script.RunToRound(slot.Round.Value, z);
        if (between == "restart from a snapshot")
        {
            late.Replica.TakeSnapshot();
            late.Log.DurableEnd = late.Log.End;
        }

        if (between.StartsWith("restart", StringComparison.Ordinal))
            Restart(late);
        script.Cluster.Network.CanReach = null;
        script.RunUntil(() => script.Honest.All(each => each.Replica.Round > slot.Round));

        Assert.Equal(between == "resume", late.Replica.LastGap.Last > 0);
        Assert.Equal(between == "catch-up", late.Log.Records.Any(record => record.Kind == RecordKind.Committed) && !late.Prunes);
        return script.Honest.Count(each => script.HasEchoed(each, slot));
    }
}
