using System.Net;
using System.Net.Sockets;
using Angelfish.Client;

namespace Angelfish.Tests;

/// <summary>A client's way to a node whose name has several addresses.</summary>
public class ClientAddressTests
{
    private static readonly HostAndPort Node = new("node.test", 7001);

    [Fact]
    public async Task Addresses_that_refuse_or_never_answer_do_not_hide_one_that_works()
    {
        using TcpListener mute = new(IPAddress.Loopback, 0), live = new(IPAddress.Loopback, 0);
        mute.Start();
        live.Start();
        Task<NodeConnection> opening = Open(Closed(), (IPEndPoint)mute.LocalEndpoint, Closed(), (IPEndPoint)live.LocalEndpoint);
        using Socket served = await live.AcceptSocketAsync().WaitAsync(Wait.Limit);
        await served.SendAsync((byte[])[(byte)ReplyKind.Welcome, 1, .. Golden.Fill(7, 32)]);
        using NodeConnection connection = await opening;
        Assert.Equal(Golden.Fill(7, 32), connection.ChainId);

        // The attempt that lost has been closed.
        using var abandoned = new NetworkStream(await mute.AcceptSocketAsync(), ownsSocket: true);
        Assert.True(
            await Record.ExceptionAsync(() => abandoned.CopyToAsync(Stream.Null).WaitAsync(Wait.Limit)) is null or IOException);
    }

    [Fact]
    public async Task What_a_node_says_is_not_hidden_by_a_later_address_that_is_closed()
    {
        using TcpListener live = new(IPAddress.Loopback, 0);
        live.Start();
        Task<NodeConnection> opening = Open((IPEndPoint)live.LocalEndpoint, Closed());
        using Socket served = await live.AcceptSocketAsync().WaitAsync(Wait.Limit);
        await served.SendAsync((byte[])[(byte)ReplyKind.Gone, 4, .. "gone"u8]);
        await Assert.ThrowsAsync<CommitGoneException>(() => opening);
    }

    [Fact]
    public async Task When_all_refuse_the_error_names_the_node() => Assert.StartsWith(
        "cannot connect to node.test:7001: ", (await Assert.ThrowsAsync<IOException>(() => Open(Closed(), Closed()))).Message);

    private static IPEndPoint Closed() => new(IPAddress.Loopback, FreePorts.Take(1));

    private static Task<NodeConnection> Open(params IPEndPoint[] addresses) =>
        NodeDialler.Plain.OpenAsync(Node, _ => Task.FromResult(addresses), ClientMode.Follow, 0, CancellationToken.None);
}
