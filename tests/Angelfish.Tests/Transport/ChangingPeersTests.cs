using Angelfish.Chaos;
using Angelfish.Transport;
using static Angelfish.Tests.TestPeer;

namespace Angelfish.Tests;

/// <summary>A transport whose peers change under it, as they do with the committee.</summary>
public class ChangingPeersTests() : PairTests("Ngtcp2", "Ngtcp2")
{
    [SkippableTheory]
    [InlineData(1)]
    [InlineData(3)]
    public async Task A_link_that_stays_loses_no_frame_and_carries_the_notice_between_the_old_and_the_new(int loops)
    {
        if (loops > 1)
            Needs.Steering();
        using TestPeer first = new(Options(0), loops: loops), second = new(Options(1));
        await Settled(first, second);
        (int links, byte[] old, byte[] notice, byte[] fresh) = (first.LinksMade, new byte[900_000], [2], [3]);
        first.Send((Lane.Control, old), (Lane.Bulk, old));
        second.Send((Lane.Bulk, old));
        Assert.True(await first.Change(Among(0, Stranger(), Options(0).Peers[1], Stranger(), Options(0).Peers[0]), 1, notice));
        Assert.True(await second.Change(Among(1, Options(1).Peers[1], Stranger(), Options(1).Peers[0]), 2));
        first.Send((Lane.Control, fresh), (Lane.Bulk, fresh));
        second.Send((Lane.Bulk, fresh));

        await Wait.Until(() => (first.Received.Count, second.Received.Count) == (2, 6), () => first.Log + second.Log);
        Assert.Equal([Digest.Of(old), Digest.Of(fresh)], first.Received.Select(each => each.Body));
        Assert.All(
            second.Received.GroupBy(each => each.Lane, each => each.Body),
            lane => Assert.Equal([Digest.Of(old), Digest.Of(notice), Digest.Of(fresh)], lane));
        Assert.Equal(links, first.LinksMade);
    }

    [Fact]
    public async Task A_peer_that_is_dropped_loses_its_link_and_gets_another_only_once_it_is_named_again()
    {
        using TestPeer first = new(Options(0, Nowhere())), second = new(Options(1));
        await Settled(first, second);
        Assert.True(await first.Change(Among(0, Options(0).Peers[0], Stranger()), 1));
        Assert.False(first.IsLinked);
        await Wait.Until(() => second.Log.Contains(LinkFaults.KeyRefused), () => second.Log);
        Assert.False(first.IsLinked);

        Assert.True(await first.Change(Among(0, Stranger(), Options(0).Peers[0], Options(0).Peers[1]), 2));
        await PayloadsPass(first, second, Wait.Limit);
    }

    /// <summary>Or the peer would take what follows for the old epoch's.</summary>
    [Fact]
    public async Task A_link_without_room_for_the_notice_ends()
    {
        using var relay = new LossyRelay(Addresses);
        using TestPeer first = new(Options(0, relay.Addresses[1]) with { ControlQueueBytes = 1000 });
        using TestPeer second = new(Options(1, relay.Addresses[0]));
        await Settled(first, second);
        relay.Loss = 1;
        first.Send((Lane.Control, new byte[900]));
        Assert.True(await first.Change(Options(0, relay.Addresses[1]), 1, notice: new byte[200]));
        Assert.False(first.IsLinked);
    }

    [Fact]
    public async Task A_link_that_stays_takes_the_new_limit_on_payloads()
    {
        using TestPeer first = new(Options(0) with { BulkQueueBytes = 1 << 20 }), second = new(Options(1));
        await Settled(first, second);
        Assert.True(await first.Change(Options(0), 1));
        Assert.True(await second.Change(Options(1) with { MaxBulkFrameBytes = 2 << 20 }, 0));
        first.Send((Lane.Bulk, new byte[2 << 20]));
        await Wait.Until(() => !second.Received.IsEmpty, () => first.Log + second.Log);
    }

    [Fact]
    public async Task Another_key_or_address_of_our_own_needs_a_new_transport()
    {
        using TestPeer first = new(Options(0));
        var key = LinkKey.Generate();
        Assert.False(await first.Change(Options(0) with { Listen = Nowhere() }, 1));
        Assert.False(await first.Change(Options(0) with { Key = key, Peers = [new(Addresses[0], key.Public), Stranger()] }, 1));
    }

    private static PeerAddress Stranger() => new(Nowhere(), LinkKey.Generate().Public);

    private TransportOptions Among(int self, params PeerAddress[] peers) =>
        Options(self) with { Peers = peers, Self = Array.FindIndex(peers, peer => peer.Address.Equals(Addresses[self])) };
}
