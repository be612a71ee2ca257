using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;
using Angelfish.Transport;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

/// <summary>These measure the whole process's native memory, so nothing else runs meanwhile.</summary>
[CollectionDefinition(nameof(StrangerTests), DisableParallelization = true)]
[Collection(nameof(StrangerTests))]
public class StrangerTests
{
    private const int MostHandshakes = Admission.UnprovenHandshakes + Admission.StrangerHandshakes;

    private static readonly TimeSpan Forever = TimeSpan.FromHours(1);

    private readonly LinkKey[] _keys = [LinkKey.Generate(), LinkKey.Generate()];
    private readonly IPEndPoint[] _addresses = [At(1), At(1)];

    [Fact]
    public async Task The_first_handshakes_need_no_retry_and_later_ones_get_it_and_still_succeed()
    {
        using var victim = new TestPeer(Options(0));
        using Dialler stranger = Stranger(2), member = new(Options(1) with { Listen = At(3) }, _addresses[0]);
        stranger.Dial();
        await Until(stranger, () => stranger.BytesReceived > 0, stalls: true);
        Assert.Equal(0, stranger.Retries);

        for (int i = 1; i < Admission.UnprovenHandshakes; i++)
            stranger.Dial();
        await Fill(victim, stranger, Admission.UnprovenHandshakes + Admission.HandshakesPerNetwork);
        member.Dial(greets: true);
        await Until(member, () => victim.IsLinked);
        Assert.Equal(1, member.Retries);
    }

    [Fact]
    public async Task One_address_holds_few_handshakes_and_they_time_out()
    {
        using var victim = new TestPeer(Options(0) with { HandshakeTimeout = TimeSpan.FromSeconds(1) });
        using Dialler stranger = Stranger(2);
        int most = 0;
        for (int wave = 0; wave < 20; wave++)
            most = Math.Max(most, await Wave(victim, stranger));
        // One more is its own dial to the absent member.
        Assert.InRange(most, 2, Admission.UnprovenHandshakes + Admission.HandshakesPerNetwork + 1);
        await Wait.Until(async () => await OpenConnections(victim) <= 1);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_member_gets_in_when_strangers_hold_every_handshake_that_they_can(bool dialsFromItsOwnPort)
    {
        using var victim = new TestPeer(Options(0));
        for (int host = 2; host < 2 + (Admission.StrangerHandshakes / Admission.HandshakesPerNetwork); host++)
        {
            using Dialler stranger = Stranger(host);
            await Fill(victim, stranger, Admission.UnprovenHandshakes + ((host - 1) * Admission.HandshakesPerNetwork));
        }

        using Dialler late = Stranger(99);
        await Wave(victim, late);
        Assert.Equal(MostHandshakes + 1, await Wave(victim, late));

        using var member = new Dialler(dialsFromItsOwnPort ? Options(1) : Options(1) with { Listen = At(1) }, _addresses[0]);
        for (int life = 1; life <= 2; life++)
        {
            member.Dial(greets: true);
            await Until(member, () => victim.LinksMade == life);
        }
    }

    [Fact]
    public async Task A_flood_of_handshakes_leaves_the_link_alone()
    {
        using TestPeer victim = new(Options(0)), member = new(Options(1));
        await TestPeer.Settled(member, victim);
        await Talk(member, victim);
        using Dialler stranger = Stranger(2);
        await Flood(30);

        int links = victim.LinksMade;
        await victim.AssertAllocatesNothingIn(() => Flood(150));
        await Talk(member, victim);
        Assert.Equal(links, victim.LinksMade);
        Assert.InRange(stranger.Retries, 1, int.MaxValue);

        Task Flood(int waves) => Task.Run(() =>
        {
            for (int wave = 0; wave < waves; wave++, stranger.Abandon())
            {
                for (int i = 0; i < 8; i++)
                    stranger.Dial();
                for (int i = 0; i < 4; i++)
                    stranger.Move();
            }
        });
    }

    /// <summary>The clock stands still, so nothing that is spent comes back.</summary>
    [Fact]
    public void Strangers_get_only_their_share_of_the_processor_and_a_member_keeps_its_own()
    {
        byte[] initial = Dialler.CaptureInitial(Options(1));
        using Endpoint endpoint = Dialler.EndpointOf(Options(0));
        using var connections = new ConnectionTable(endpoint, new Steering(0), 0);
        Peer[] members = [.. _addresses.Select(each => new Peer(default, 0) { Addresses = [NativeAddress.From(each)] })];
        var admission = new Admission(endpoint, connections);
        admission.Expect(members);
        (NativeAddress stranger, TimeSpan now) = (NativeAddress.From(At(2)), TimeSpan.FromHours(1));

        // No connection is opened, so it is never for want of a place that one is refused.
        int admitted = Enumerable.Range(0, 200_000).Count(_ => admission.Admit(initial, stranger, now) is not null);
        Assert.InRange(admitted, 1, 100_000);
        Allowance unproven = admission.Admit(initial, NativeAddress.From(_addresses[1]), now);
        Assert.NotNull(unproven);
        Assert.Null(admission.Admit(initial, stranger, now));
        Assert.NotNull(admission.Admit(initial, stranger, now += TimeSpan.FromSeconds(10)));

        // At a fortieth, 30 ms of handshakes are paid for after 1.2 s, of which 0.2 s may be owed.
        unproven.Charge(Allowance.CpuTime - TimeSpan.FromMilliseconds(30), now);
        Assert.False(unproven.HasRoom(now + TimeSpan.FromSeconds(0.9)));
        Assert.True(unproven.HasRoom(now + TimeSpan.FromSeconds(1.3)));
    }

    [Fact]
    public async Task An_address_that_is_not_proven_gets_at_most_three_times_what_it_sent()
    {
        using var victim = new TestPeer(Options(0));
        using Dialler stranger = Stranger(2);
        stranger.Dial();
        await Until(stranger, () => stranger.BytesReceived > 0, stalls: true);

        // Long enough for four retransmissions.
        await Task.Delay(1200);
        stranger.Move(stalls: true);
        Assert.InRange(stranger.BytesReceived, 1200, 3 * 1200);
    }

    [Fact]
    public async Task A_handshake_that_is_fed_without_end_is_closed()
    {
        using var victim = new TestPeer(Options(0));
        byte[] initial = Dialler.CaptureInitial(Options(1) with { Listen = At(2) });
        using var socket = new UdpClient(At(2));
        for (int i = 0; i < 70; i++)
            socket.Send(initial, _addresses[0]);
        await Wait.Until(() => victim.Log.Contains("over the limit of 64 datagrams"), () => victim.Log);
    }

    [Fact]
    public async Task A_member_that_never_says_hello_is_closed_and_can_hold_few_connections_meanwhile()
    {
        using var victim = new TestPeer(Options(0) with { HandshakeTimeout = TimeSpan.FromSeconds(1) });
        using var member = new Dialler(Options(1), _addresses[0], capacity: 30);
        TimeSpan start = Clock.Now;
        Connection first = member.Dial();
        await Until(member, () => first.State.Peer == 0);
        for (int i = 1; i < 30; i++, member.Move())
            member.Dial();
        int most = 0;
        await Wait.Until(async () =>
        {
            member.Move();
            most = Math.Max(most, await OpenConnections(victim));
            return first.IsOver;
        });
        Assert.Equal(CloseCode.NoHello, first.State.CloseCode);
        Assert.True(Clock.Now - start >= TimeSpan.FromSeconds(3), "a proved key gets three timeouts");
        // Its address has one, its host one for each of the two members there, and one is the victim's own dial.
        Assert.InRange(most, 2, Admission.UnprovenHandshakes + Admission.HandshakesPerNetwork + 4);
        Assert.Equal(0, victim.LinksMade);
    }

    [Fact]
    public async Task A_member_that_answers_for_another_or_a_peer_with_our_own_key_is_refused()
    {
        PeerAddress[] members = [.. Options(0).Peers, new(At(1), LinkKey.Generate().Public)];
        using var victim = new TestPeer(Options(0) with { Peers = members });
        using (var twin = new Dialler(Options(0) with { Listen = At(2) }, _addresses[0]))
        {
            Connection connection = twin.Dial(greets: true);
            await Until(twin, () => connection.IsOver);
            Assert.Equal(CloseCode.WrongMember, connection.State.CloseCode);
        }

        PeerAddress[] deaf = [members[0] with { Address = At(1) }, .. members[1..]];
        using var impostor = new TestPeer(Options(1) with { Listen = members[2].Address, Peers = deaf });
        await Wait.Until(() => victim.Log.Contains("validator 2 at 127.0.0.1"), () => victim.Log);
        Assert.Equal(0, victim.LinksMade);
    }

    [Fact]
    public async Task Fifty_thousand_junk_datagrams_cost_no_memory_and_leave_the_link_alone()
    {
        using TestPeer victim = new(Options(0)), member = new(Options(1));
        byte[] initial = Dialler.CaptureInitial(Options(1) with { Listen = At(2) });
        using var socket = new UdpClient(At(2));
        var random = new Random(1);
        await Talk(member, victim);
        await SendJunk(2_000);

        (int links, long native) = (victim.LinksMade, NativeHeap.BytesInUse());
        await SendJunk(50_000);
        await Talk(member, victim);
        Assert.Equal(links, victim.LinksMade);
        Assert.InRange(NativeHeap.BytesInUse() - native, long.MinValue, 8 << 20);
        Assert.InRange(await OpenConnections(victim), 1, Admission.UnprovenHandshakes + 2);

        // A third is noise, and the rest is a true first packet with some of its header changed.
        async Task SendJunk(int count)
        {
            for (int i = 0; i < count; i++)
            {
                byte[] junk = i % 3 == 0 ? new byte[random.Next(1500)] : [.. initial];
                random.NextBytes(i % 3 == 0 ? junk : junk.AsSpan(random.Next(48), random.Next(1, 4)));
                socket.Send(junk, _addresses[0]);
                if (i % 500 == 0)
                    await OpenConnections(victim);
            }
        }
    }

    /// <summary>The clock is ours, so that no back-off or timeout is waited for.</summary>
    [Fact]
    public void Ten_thousand_redials_of_a_dead_peer_leak_nothing()
    {
        using var pool = new BufferPool();
        using var logger = new Logger(Stream.Null);
        using var loop = new EventLoop("unused", null, false, _ => { });
        using var dead = new UdpClient(_addresses[1]);
        using (var transport = (Ngtcp2Transport)Transports.Create(
            Options(0) with { HandshakeTimeout = TimeSpan.FromSeconds(3) }, loop, pool, logger, new Unlinked()))
        {
            TimeSpan now = Clock.Now;
            Redial(500);
            (long native, long managed) = (NativeHeap.BytesInUse(), GC.GetAllocatedBytesForCurrentThread());
            Redial(10_000);
            Assert.Equal(managed, GC.GetAllocatedBytesForCurrentThread());
            Assert.InRange(NativeHeap.BytesInUse() - native, long.MinValue, 1 << 20);
            Assert.True(dead.Available >= 1200);

            void Redial(int times)
            {
                for (int turn = 1; turn <= 2 * times; turn++)
                {
                    transport.Run(now += TimeSpan.FromSeconds(4));
                    Assert.True(transport.OpenConnections == turn % 2);
                }
            }
        }

        Assert.Equal(0, pool.Rented);
    }

    [Theory]
    [InlineData("10.0.0.1:1", "[::ffff:10.0.0.1]:2", true, true)]
    [InlineData("10.0.0.1:1", "10.0.0.2:1", false, false)]
    [InlineData("[2001:db8::1]:1", "[2001:db8::2]:1", false, true)]
    [InlineData("[2001:db8::1]:1", "[2001:db8:0:1::1]:1", false, false)]
    [InlineData("[::ffff:10.0.0.1]:1", "[::ffff:10.0.0.2]:1", false, false)]
    public void A_source_is_an_ipv4_address_or_an_ipv6_network(string first, string second, bool isHost, bool isNetwork)
    {
        NativeAddress left = NativeAddress.From(IPEndPoint.Parse(first)), right = NativeAddress.From(IPEndPoint.Parse(second));
        Assert.Equal((isHost, isNetwork), (left.HasHostOf(right), left.HasNetworkOf(right)));
    }

    private static IPEndPoint At(int host) => new(new IPAddress([127, 0, 0, (byte)host]), FreePorts.Take(1));

    private static Task<T> Ask<T>(TestPeer peer, Func<T> question)
    {
        var answer = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        peer.Do(() => answer.SetResult(question()));
        return answer.Task.WaitAsync(Wait.Limit);
    }

    private static Task<int> OpenConnections(TestPeer peer) => Ask(peer, () => ((Ngtcp2Transport)peer.Transport).OpenConnections);

    private static Task Until(Dialler dialler, Func<bool> condition, bool stalls = false) => Wait.Until(() =>
    {
        dialler.Move(stalls);
        return condition();
    });

    /// <summary>Starts a few handshakes and leaves them open. Returns how many connections the victim has then.</summary>
    private static async Task<int> Wave(TestPeer victim, Dialler stranger)
    {
        stranger.Move(stalls: true);
        stranger.Abandon();
        for (int i = 0; i < 3; i++)
            stranger.Dial();
        await Task.Delay(15);
        stranger.Move(stalls: true);
        await Task.Delay(15);
        return await OpenConnections(victim);
    }

    /// <summary>Until the victim has this many handshakes, besides its own dial.</summary>
    private static Task Fill(TestPeer victim, Dialler stranger, int handshakes) =>
        Wait.Until(async () => await Wave(victim, stranger) > handshakes);

    /// <summary>Until a frame gets through, and the two dials have settled on one link.</summary>
    private static Task Talk(TestPeer from, TestPeer to)
    {
        int before = to.Received.Count;
        return Wait.Until(() =>
        {
            from.Send((Lane.Control, [1]));
            return to.Received.Count > before + 10;
        });
    }

    private Dialler Stranger(int host) => new(Options(1) with { Listen = At(host), Key = LinkKey.Generate() }, _addresses[0]);

    private TransportOptions Options(int self) => new()
    {
        Self = self,
        Listen = _addresses[self],
        Peers = [.. _keys.Select((key, id) => new PeerAddress(_addresses[id], key.Public))],
        Key = _keys[self],
        ChainId = Golden.Fill(1, 32),
        WireVersion = 1,
        MaxControlFrameBytes = 1 << 20,
        MaxBulkFrameBytes = 1 << 20,
        HandshakeTimeout = Forever,
        IdleTimeout = Forever,
        Offload = false,
    };

    private sealed class Unlinked : ILinkListener
    {
        public void OnLinkUp(int peer) => Assert.Fail("the peer is dead");

        public void OnLinkDown(int peer) => Assert.Fail("the peer is dead");

        public void OnFrame(int peer, Lane lane, PooledBuffer body) => Assert.Fail("the peer is dead");
    }
}
