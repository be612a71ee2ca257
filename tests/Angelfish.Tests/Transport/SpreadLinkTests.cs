using System.Net;
using Angelfish.Chaos;
using Angelfish.Transport;
using Angelfish.Transport.Ngtcp2;
using static Angelfish.Tests.TestPeer;

namespace Angelfish.Tests;

/// <summary>Links that run on another loop than the one which answers handshakes.</summary>
public class SpreadLinkTests : PairTests
{
    public SpreadLinkTests() : base("Ngtcp2", "Ngtcp2") => Needs.Steering();

    [SkippableTheory]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public async Task A_link_comes_up_through_loss_whichever_side_dials(bool firstDials, bool secondDials)
    {
        using var relay = new LossyRelay(Addresses) { Loss = 0.1 };
        using TestPeer first = new(Options(0, firstDials ? relay.Addresses[1] : Nowhere()), loops: 3);
        using TestPeer second = new(Options(1, secondDials ? relay.Addresses[0] : Nowhere()), loops: 2);
        await Settled(first, second);
        byte[] payload = new Random(1).GetItems<byte>([1, 2, 3], 300_000);
        Assert.All([first, second], peer => peer.Send((Lane.Bulk, payload)));
        await Wait.Until(() => !first.Received.IsEmpty && !second.Received.IsEmpty, () => first.Log + second.Log);
        Assert.All([first, second], peer => Assert.Equal([(Lane.Bulk, Digest.Of(payload))], peer.Received));
    }

    [SkippableTheory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task A_NAT_that_gives_the_dialler_another_port_is_mended(int inside)
    {
        using var path = new ChangingPath(Addresses[1 - inside]);
        using TestPeer dialler = new(Options(inside, path.Address), loops: 2);
        using TestPeer other = new(Options(1 - inside, Nowhere()), loops: 2);
        await Settled(dialler, other);
        path.Rebind();
        Assert.True(await PayloadsPass(dialler, other, Wait.Limit) > TimeSpan.FromSeconds(1));
    }

    /// <summary>There are more lives than the loop has connections, or the kernel's table has routes.</summary>
    [SkippableFact]
    public async Task A_peer_that_restarts_again_and_again_uses_nothing_up()
    {
        using TestPeer staying = new(Options(0, Nowhere()), loops: 2);
        await staying.AssertAllocatesNothingIn(async () =>
        {
            for (int life = 0; life < 20; life++)
            {
                int links = staying.LinksMade;
                using TestPeer restarting = new(Options(1));
                await Wait.Until(() => staying.LinksMade > links && restarting.IsLinked, () => staying.Log + restarting.Log);
            }
        });
        Assert.InRange(await staying.Ask(() => ((Ngtcp2Transport)staying.Transport).OpenConnections), 0, 2);
    }

    [SkippableFact]
    public async Task A_member_of_another_chain_is_refused_and_told_why()
    {
        using TestPeer first = new(Options(0, Nowhere()), loops: 2);
        using TestPeer second = new(Options(1) with { ChainId = Golden.Fill(9, 32) });
        await Wait.Until(
            () => first.Log.Contains("its chain id differs") && second.Log.Contains("its chain id differs"),
            () => first.Log + second.Log);
        Assert.Equal((0, 0), (first.LinksMade, second.LinksMade));
    }

    [SkippableTheory]
    [InlineData(1)]
    [InlineData(2)]
    public void A_second_validator_cannot_join_the_port(int loops)
    {
        using TestPeer first = new(Options(0), loops: 2);
        Assert.Contains("in use", Assert.Throws<IOException>(() => new TestPeer(Options(0), loops: loops)).Message);
    }

    [SkippableFact]
    public async Task Every_loop_follows_our_own_name_to_another_address()
    {
        IPAddress home = IPAddress.Loopback;
        TransportOptions Named(int self, IPEndPoint other) => Options(self, other) with
        {
            ListenName = self == 0 ? "first" : null,
            Peers = [.. Options(self, other).Peers.Select((peer, id) => id == 0 ? peer with { Name = "first" } : peer)],
            LookUp = _ => [home],
        };
        using TestPeer first = new(Named(0, Nowhere()), loops: 2);
        home = IPAddress.Parse("127.0.0.2");
        using TestPeer second = new(Named(1, null));
        await Settled(first, second);
        await PayloadsPass(first, second, Wait.Limit);
    }
}
