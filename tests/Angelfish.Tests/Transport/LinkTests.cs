using System.Net;
using System.Net.Sockets;
using Angelfish.Chaos;
using Angelfish.Runtime;
using Angelfish.Transport;
using static Angelfish.Tests.TestPeer;

namespace Angelfish.Tests;

/// <summary>The contract of a link, which holds for either transport and between the two.</summary>
public abstract class LinkTests(string firstKind, string secondKind) : PairTests(firstKind, secondKind)
{
    [SkippableTheory]
    [InlineData(0.0, true)]
    [InlineData(0.05, true)]
    [InlineData(0.05, false)]
    public async Task Frames_larger_than_the_window_arrive_whole_and_in_order_through_loss(double loss, bool offload)
    {
        using var relay = new LossyRelay(Addresses[0], Addresses[1]) { Loss = loss };
        TransportOptions Lossy(int self) =>
            Options(self, relay) with { Offload = offload, ControlWindowBytes = 32 << 10, BulkWindowBytes = 128 << 10 };
        using TestPeer first = new(Lossy(0)), second = new(Lossy(1));
        await Settled(first, second);
        if (first.Transport is Transport.Ngtcp2.Ngtcp2Transport own)
            Assert.Equal(offload, own.UsesSegmentationOffload);

        var random = new Random(1);
        List<(Lane Lane, byte[] Body)>[] sent = [[], []];
        for (int i = 0; i < 600; i++)
        {
            var lane = i % 25 == 0 ? Lane.Bulk : Lane.Control;
            sent[i % 2].Add((lane, random.GetItems<byte>([1, 2, 3, 4], random.Next(1, lane == Lane.Bulk ? 500_000 : 3000))));
            (i % 2 == 0 ? first : second).Send(sent[i % 2][^1]);
            await Task.Delay(i % 10 == 0 ? 5 : 0);
        }
        await Wait.Until(() => first.Received.Count == 300 && second.Received.Count == 300, () => first.Log + second.Log);
        Assert.Equal(
            sent[0].OrderBy(frame => frame.Lane).Select(frame => (frame.Lane, Digest.Of(frame.Body))),
            second.Received.OrderBy(frame => frame.Lane));
        Assert.Equal(
            sent[1].OrderBy(frame => frame.Lane).Select(frame => (frame.Lane, Digest.Of(frame.Body))),
            first.Received.OrderBy(frame => frame.Lane));
        Assert.Equal(loss > 0, relay.Lost > 10);
    }

    [SkippableFact]
    public async Task A_vote_overtakes_the_payloads_queued_before_it()
    {
        using TestPeer first = new(Options(0)), second = new(Options(1));
        await Settled(first, second);
        first.Send((Lane.Bulk, new byte[1 << 20]), (Lane.Bulk, new byte[1 << 20]), (Lane.Control, [1]));
        await Wait.Until(() => second.Received.Count == 3);
        Assert.Equal(Lane.Control, second.Received.First().Lane);
    }

    [SkippableFact]
    public async Task A_peer_that_takes_nothing_holds_only_a_bounded_queue_and_gets_that_later()
    {
        TransportOptions Small(int self) =>
            Options(self) with { BulkQueueBytes = 1_000_000, BulkWindowBytes = 64 << 10, ControlWindowBytes = 64 << 10 };
        using TestPeer first = new(Small(0)), second = new(Small(1));
        await Settled(first, second);
        second.Transport.IsPaused = true;
        first.Send([.. Enumerable.Repeat((Lane.Bulk, new byte[300_000]), 10), (Lane.Control, [1])]);
        await Wait.Until(() => !second.Received.IsEmpty);
        await Task.Delay(300);
        Assert.Equal((7, 1), (first.Transport.DroppedFrames, second.Received.Count));

        second.Do(() => second.Transport.IsPaused = false);
        await Wait.Until(() => second.Received.Count == 4);
    }

    [SkippableFact]
    public async Task Keep_alives_show_a_quiet_peer_alive_and_a_cut_link_comes_back_without_allocating()
    {
        using var relay = new LossyRelay(Addresses[0], Addresses[1]);
        TransportOptions Brief(int self) => Options(self, relay) with
        {
            KeepAlive = TimeSpan.FromMilliseconds(50),
            IdleTimeout = TimeSpan.FromSeconds(2),
            HandshakeTimeout = TimeSpan.FromSeconds(1),
        };
        using TestPeer first = new(Brief(0)), second = new(Brief(1));
        await Settled(first, second);
        await first.AssertAllocatesNothingIn(async () =>
        {
            var quietFrom = Clock.Now + TimeSpan.FromMilliseconds(300);
            bool IsHeard(IPeerLink link) => link.LastHeard > quietFrom || link.RoundTrip is null;
            await Wait.Until(() => IsHeard(first.Transport.Peers[1]) && IsHeard(second.Transport.Peers[0]));
            relay.Loss = 1;
            await Wait.Until(() => !first.IsLinked && !second.IsLinked);
            relay.Loss = 0;
            await Settled(first, second);
        });
        Assert.Contains("link to validator 1 is down: it went silent", first.Log);
    }

    [SkippableTheory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task A_peer_that_comes_back_without_having_said_goodbye_replaces_its_link(int restarting)
    {
        using var relay = new LossyRelay(Addresses[0], Addresses[1]);
        TransportOptions Patient(int self) => Options(self, relay) with { IdleTimeout = TimeSpan.FromHours(1) };
        using TestPeer staying = new(Patient(1 - restarting)), old = new(Patient(restarting));
        await Settled(staying, old);
        relay.Loss = 1;
        old.Dispose();
        await Task.Delay(100);
        relay.Loss = 0;

        int links = staying.LinksMade;
        using var reborn = new TestPeer(Patient(restarting));
        await Wait.Until(() => staying.LinksMade > links && reborn.IsLinked);
        staying.Send((Lane.Control, [7]));
        await Wait.Until(() => !reborn.Received.IsEmpty);
    }

    [SkippableTheory]
    [InlineData("chain", "its chain id differs", "its chain id differs")]
    [InlineData("version", "another wire version", "another wire version")]
    [InlineData("key", "its link key is not in our committee file", "our link key is not in its committee file")]
    public async Task A_stranger_is_refused_and_both_sides_say_why(string difference, string firstSays, string secondSays)
    {
        var stranger = difference switch
        {
            "chain" => Options(1) with { ChainId = Golden.Fill(9, 32) },
            "version" => Options(1) with { WireVersion = 2 },
            _ => Options(1) with { Key = LinkKey.Generate() },
        };
        using TestPeer first = new(Options(0)), second = new(stranger);
        await Wait.Until(() => first.Log.Contains(firstSays) && second.Log.Contains(secondSays), () => first.Log + second.Log);
        Assert.Equal((0, 0), (first.LinksMade, second.LinksMade));
    }

    [SkippableFact]
    public async Task A_stranger_that_trusts_us_is_refused_when_only_it_dials()
    {
        var nowhere = new IPEndPoint(IPAddress.Loopback, FreePorts.Take(1));
        using TestPeer first = new(Options(0, nowhere));
        using TestPeer second = new(Options(1) with { Key = LinkKey.Generate() });
        await Wait.Until(
            () => first.Log.Contains(": its link key is not") && first.Log.Contains("the peer at 127.0.0.1 port "),
            () => first.Log);
        Assert.Equal((0, 0), (first.LinksMade, second.LinksMade));
    }

    [SkippableFact]
    public async Task A_frame_over_the_limit_closes_the_link_and_junk_datagrams_do_not()
    {
        using TestPeer first = new(Options(0)), second = new(Options(1) with { MaxControlFrameBytes = 100 });
        await Settled(first, second);
        using var junk = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        var random = new Random(1);
        for (int length = 0; length < 1400; length++)
            junk.Send(random.GetItems<byte>([0, 1, 0x40, 0xC0, 8], length), Addresses[1]);
        first.Send((Lane.Control, new byte[100]));
        await Wait.Until(() => !second.Received.IsEmpty, () => second.Log);
        Assert.DoesNotContain("is down", second.Log.Replace("is down: the connection was closed", ""));

        first.Send((Lane.Control, new byte[101]));
        await Wait.Until(() => second.Log.Contains("over the limit"));
        Assert.Single(second.Received);
    }

    private TransportOptions Options(int self, LossyRelay relay) => Options(self, relay.Addresses[1 - self]);
}

public class Ngtcp2LinkTests() : LinkTests("Ngtcp2", "Ngtcp2")
{
    [Fact]
    public void The_hello_and_the_frame_are_pinned()
    {
        var hello = new byte[Hello.Size];
        Hello.Write(hello, 1, Golden.Fill(0xC1, 32), 0x0102);
        Assert.Equal(Golden.Bytes("4146504c 0100 c1*32 0201 00*6"), hello);
        Assert.Equal(0x0102, Hello.Incarnation(hello));
        using var pool = new BufferPool();
        var frame = Frame.Copy(pool, [7, 8]);
        Assert.Equal(Golden.Bytes("02000000 0708"), frame.Span.ToArray());
        frame.Release();
    }
}

public class MsQuicLinkTests() : LinkTests("MsQuic", "MsQuic");

public class MsQuicToNgtcp2LinkTests() : LinkTests("MsQuic", "Ngtcp2");

public class Ngtcp2ToMsQuicLinkTests() : LinkTests("Ngtcp2", "MsQuic");
