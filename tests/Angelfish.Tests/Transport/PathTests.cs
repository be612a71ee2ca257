using System.Net;
using System.Net.Sockets;
using Angelfish.Chaos;
using Angelfish.Transport;
using Xunit.Abstractions;
using static Angelfish.Tests.TestPeer;

namespace Angelfish.Tests;

/// <summary>A link is mended when the path under it changes, and left alone when it is only slow.</summary>
public abstract class PathTests(string firstKind, string secondKind, ITestOutputHelper output) : PairTests(firstKind, secondKind)
{
    /// <summary>What a path with an MTU of 1,280 bytes carries over IPv4.</summary>
    private const int Narrow = 1252;

    /// <summary>Twice what we promise, for a loaded machine, and still well under msquic's own 16 s.</summary>
    private static readonly TimeSpan LongestRepair = TimeSpan.FromSeconds(10);

    /// <summary>The first dials the second, which cannot dial back.</summary>
    [SkippableTheory]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public async Task A_fall_of_the_MTU_is_mended(bool inward, bool outward)
    {
        using var path = new ChangingPath(Addresses[1]);
        using TestPeer first = new(Patient(0, path.Address)), second = new(Patient(1, Nowhere()));
        await Settled(first, second);
        (path.LargestInward, path.LargestOutward) = (inward ? Narrow : int.MaxValue, outward ? Narrow : int.MaxValue);
        await PayloadsPass(first, second);
    }

    /// <summary>The link's dialler has the higher id, and then the lower, which decides between two live connections.</summary>
    [SkippableTheory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task A_NAT_that_gives_the_dialler_another_port_is_mended(int inside)
    {
        using var path = new ChangingPath(Addresses[1 - inside]);
        using TestPeer dialler = new(Patient(inside, path.Address)), other = new(Patient(1 - inside, Nowhere()));
        await Settled(dialler, other);
        path.Rebind();
        await PayloadsPass(dialler, other);
    }

    /// <summary>The route to 127.0.0.1 prefers 127.0.0.1 as the source.</summary>
    [SkippableTheory]
    [InlineData("0.0.0.0", "127.0.0.2")]
    [InlineData("::", "127.0.0.2")]
    [InlineData("::", "::1")]
    public async Task A_socket_on_every_address_answers_from_the_one_that_was_dialled(string listen, string dialled)
    {
        Skip.If(listen == "::" && !HasIPv6Loopback(), "this machine has no IPv6 on its loopback");
        using var path = new ChangingPath(new IPEndPoint(IPAddress.Parse(dialled), Addresses[1].Port));
        using TestPeer second = new(Patient(1, Nowhere()) with { Listen = new(IPAddress.Parse(listen), Addresses[1].Port) });
        using TestPeer first = new(Patient(0, path.Address));
        await PayloadsPass(first, second);
    }

    [SkippableFact]
    public async Task A_far_link_that_waits_for_credit_is_left_alone()
    {
        using var relay = new LossyRelay(Addresses) { Delay = TimeSpan.FromMilliseconds(150) };
        TransportOptions Small(int self, IPEndPoint other) =>
            Patient(self, other) with { BulkWindowBytes = 64 << 10, ControlWindowBytes = 64 << 10 };
        using TestPeer first = new(Small(0, relay.Addresses[1])), second = new(Small(1, Nowhere()));
        await Wait.Until(() => first.IsLinked && second.IsLinked);
        second.Transport.IsPaused = true;
        first.Send((Lane.Bulk, new byte[300_000]));
        await Task.Delay(5000);
        Assert.Empty(second.Received);

        second.Do(() => second.Transport.IsPaused = false);
        await Wait.Until(() => !second.Received.IsEmpty, () => first.Log + second.Log);
        Assert.Equal((1, 1), (first.LinksMade, second.LinksMade));
    }

    [SkippableFact]
    public async Task A_link_whose_peer_does_not_run_for_a_while_is_left_alone()
    {
        Skip.If(
            (Options(0).Kind, Options(1).Kind) == (TransportKind.MsQuic, TransportKind.Ngtcp2),
            "msquic ends a link after 3 s without an acknowledgement, and ngtcp2 sends none while its loop stands still");
        using TestPeer first = new(Patient(0, null)), second = new(Patient(1, null));
        await Settled(first, second);
        (int, int) links = (first.LinksMade, second.LinksMade);
        second.Do(() =>
        {
            second.Send((Lane.Bulk, new byte[100_000]));
            first.Send((Lane.Bulk, new byte[100_000]), (Lane.Control, [1]));
            Thread.Sleep(4500);
        });
        await Wait.Until(() => first.Received.Count == 1 && second.Received.Count == 2, () => first.Log + second.Log);
        await Settled(first, second);
        Assert.Equal(links, (first.LinksMade, second.LinksMade));
    }

    private static bool HasIPv6Loopback() => Socket.OSSupportsIPv6 && OwnAddress.Among([IPAddress.IPv6Loopback]) is not null;

    /// <summary>No idle timeout comes to the rescue.</summary>
    private TransportOptions Patient(int self, IPEndPoint other) =>
        Options(self, other) with { IdleTimeout = TimeSpan.FromHours(1) };

    private async Task PayloadsPass(TestPeer first, TestPeer second) => output.WriteLine(
        $"payloads passed after {(await TestPeer.PayloadsPass(first, second, LongestRepair)).TotalSeconds:0.0} s");
}

public class Ngtcp2PathTests(ITestOutputHelper output) : PathTests("Ngtcp2", "Ngtcp2", output);

public class MsQuicPathTests(ITestOutputHelper output) : PathTests("MsQuic", "MsQuic", output);

public class MsQuicToNgtcp2PathTests(ITestOutputHelper output) : PathTests("MsQuic", "Ngtcp2", output);

public class Ngtcp2ToMsQuicPathTests(ITestOutputHelper output) : PathTests("Ngtcp2", "MsQuic", output);
