using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;
using Angelfish.Transport;
using static Angelfish.Tests.TestPeer;

namespace Angelfish.Tests;

/// <summary>Members that are known by name, through a resolver of our own. Only the first can dial the second.</summary>
public abstract class NameTests(string kind) : PairTests(kind, kind)
{
    private readonly ConcurrentDictionary<string, Func<string[]>> _names = [];
    private int _lookUps;

    [SkippableTheory]
    [InlineData("unknown", "its name does not resolve")]
    [InlineData("hanging", "the look-up of its name has had no answer")]
    [InlineData("::1", "::1 cannot be reached from 127.0.0.1")]
    [InlineData("0.0.0.0", "its name has no address")]
    public async Task A_bad_name_is_logged_and_the_link_comes_when_it_is_put_right(string answer, string cause)
    {
        var isRight = new TaskCompletionSource();
        _names["second.test"] = () => isRight.Task.IsCompleted ? ["127.0.0.1"] : answer switch
        {
            "unknown" => throw new SocketException((int)SocketError.HostNotFound),
            "hanging" => isRight.Task.Wait(Wait.Limit) ? ["127.0.0.1"] : [],
            _ => [answer],
        };
        using TestPeer first = new(First()), second = new(Second());
        await Wait.Until(
            () => first.Log.Contains($"warn no link with validator 1 at second.test port {Addresses[1].Port}: {cause}"),
            () => first.Log);
        isRight.SetResult();
        await Wait.Until(() => first.IsLinked, () => first.Log);
    }

    [SkippableFact]
    public async Task Every_address_is_tried_and_the_last_answer_outlasts_the_resolver()
    {
        _names["second.test"] = () => _lookUps % 2 == 1
            ? ["::1", "127.0.0.2", "127.0.0.3", "127.0.0.4"]
            : ["127.0.0.4", "127.0.0.3", "127.0.0.2", "::1"];
        using TestPeer first = new(First(), LogLevel.Debug);
        using (TestPeer second = new(Second("127.0.0.4")))
            await Wait.Until(() => first.IsLinked && first.Log.Contains("debug dialling validator 1 at 127.0.0.4 port"));

        _names.Clear();
        await Wait.Until(() => !first.IsLinked && first.Log.Contains("does not resolve"), () => first.Log);
        using TestPeer elsewhere = new(Second("127.0.0.3"));
        await Wait.Until(() => first.IsLinked, () => first.Log);
    }

    [SkippableFact]
    public async Task Look_ups_neither_hurry_nor_allocate_on_the_loop_nor_hold_up_the_end()
    {
        _names["second.test"] = () => ["127.0.0.1"];
        var hang = new TaskCompletionSource();
        TimeSpan began = Clock.Now, moment = TimeSpan.FromMilliseconds(20);
        using (TestPeer first = new(First() with { HandshakeTimeout = moment, FirstBackOff = moment, LongestBackOff = moment }))
        {
            await Wait.Until(() => _lookUps >= 2);
            long allocated = first.AllocatedBytes;
            _names["second.test"] = () => hang.Task.Wait(Wait.Limit) ? [] : throw new TimeoutException();
            await Wait.Until(() => _lookUps >= 3 && first.Log.Contains("no answer"), () => first.Log);
            Assert.Equal(allocated, first.AllocatedBytes);
        }

        Assert.InRange(_lookUps, 3, 1 + ((Clock.Now - began).TotalSeconds * 2));
        Assert.InRange(Clock.Now - began, TimeSpan.Zero, Wait.Limit / 2);
        hang.SetResult();
    }

    [SkippableFact]
    public async Task A_validator_follows_its_own_name_to_another_address()
    {
        _names["second.test"] = () => ["127.0.0.2"];
        using TestPeer second = new(Second() with { ListenName = "second.test" });
        _names["second.test"] = () => ["127.0.0.3"];
        using TestPeer first = new(First());
        await Wait.Until(
            () => first.IsLinked && second.Log.Contains("so we listen for peers on 127.0.0.3:"), () => first.Log + second.Log);
    }

    /// <summary>The address is one for documentation. Nothing is sent to it.</summary>
    [SkippableTheory]
    [InlineData(null, "its name does not resolve")]
    [InlineData("203.0.113.7", "which this machine does not have")]
    public async Task A_validator_whose_own_name_is_not_right_yet_listens_on_every_address(string answer, string cause)
    {
        if (answer is not null)
            _names["own.test"] = () => [answer];
        _names["second.test"] = () => ["127.0.0.5"];
        using TestPeer second = new(Second() with { ListenName = "own.test" }), first = new(First());
        await Wait.Until(() => first.IsLinked && second.Log.Contains(cause), () => first.Log + second.Log);
    }

    /// <summary>Otherwise each dial of the third would replace the link between the two others.</summary>
    [SkippableFact]
    public async Task A_member_that_points_its_name_at_another_breaks_no_link()
    {
        _names["second.test"] = () => ["127.0.0.1"];
        var third = new PeerAddress(Addresses[1], LinkKey.Generate().Public) { Name = "third.test" };
        using TestPeer first = new(First() with { Peers = [.. First().Peers, third] }), second = new(Second());
        await Settled(first, second);
        (int, int) links = (first.LinksMade, second.LinksMade);
        _names["third.test"] = () => ["127.0.0.1"];
        await Wait.Until(() => first.Log.Split("is not the one dialled").Length > 2, () => first.Log);
        Assert.Equal((links, true), ((first.LinksMade, second.LinksMade), first.IsLinked));
    }

    private TransportOptions First()
    {
        TransportOptions options = Quick(Options(0));
        return options with { Peers = [options.Peers[0], options.Peers[1] with { Name = "second.test" }] };
    }

    private TransportOptions Second(string host = "127.0.0.1") =>
        Quick(Options(1, Nowhere())) with { Listen = new(IPAddress.Parse(host), Addresses[1].Port) };

    private TransportOptions Quick(TransportOptions options) => options with
    {
        HandshakeTimeout = TimeSpan.FromSeconds(1),
        LongestBackOff = TimeSpan.FromMilliseconds(100),
        LookUp = name =>
        {
            Func<string[]> answer = _names.GetValueOrDefault(name);
            Interlocked.Increment(ref _lookUps);
            return [.. (answer ?? throw new SocketException((int)SocketError.HostNotFound))().Select(IPAddress.Parse)];
        },
    };
}

public class Ngtcp2NameTests() : NameTests("Ngtcp2");

public class MsQuicNameTests() : NameTests("MsQuic");
