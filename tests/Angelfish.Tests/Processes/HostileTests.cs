using System.Net.Sockets;
using Angelfish.Chaos;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class HostileTests
{
    [Theory]
    [InlineData("junk", "sent a malformed")]
    [InlineData("bad-signatures", "that does not verify")]
    [InlineData("far-rounds", null)]
    [InlineData("bombs", "is over its budget")]
    [InlineData("requests", null)]
    public async Task The_others_keep_committing_in_bounded_memory_while_a_member_sends(string harm, string warning)
    {
        using var cluster = await TestCluster.Init(4);
        await cluster.Start([0, 1, 2], "--timeout", "300ms");
        using var member = new HostileMember(cluster.NodeDirectory(3), harm);
        await Wait.Until(() => member.FramesSent > 20 && (warning is null || cluster[0].Errors.Contains(warning)), cluster.Logs);
        await cluster.SubmitUntil(0, 100_000, async () => await cluster.Status(0, "committed_transactions") >= 40);
        await cluster.AssertReceiptsHold();
        foreach (int node in cluster.Running)
            Assert.InRange(await cluster.Status(node, "peak_rss_bytes"), 0, 200 << 20);
    }

    /// <summary>Each fetch is some fifty bytes, and asks for over 100 KB.</summary>
    [Fact]
    public async Task Fetches_of_a_long_header_are_answered_in_bounded_memory()
    {
        using var cluster = await TestCluster.Init(4);
        await cluster.Start([0, 1, 2]);
        using var member = new HostileMember(cluster.NodeDirectory(3), HostileMember.LongHeader);
        for (int i = 0; i < 3000 && member.FramesSent == 0; i++)
            await cluster.Submit(1, [[1]]);
        await Wait.Until(() => member.FramesSent > 3 * 5000 && member.OwnHeadersReceived > 500, cluster.Logs);
        await cluster.Submit(0, [[2]]);
        foreach (int node in cluster.Running)
            Assert.InRange(await cluster.Status(node, "peak_rss_bytes"), 0, 200 << 20);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Clients_stalled_inside_large_transactions_and_junk_datagrams_cost_little(bool overHttp)
    {
        using var cluster = await TestCluster.Started(4);
        await cluster.Submit(0, [new byte[1 << 20]]);
        long before = await cluster.Status(0, "peak_rss_bytes");
        byte[] opening = overHttp
            ? [.. "POST /v1/transactions HTTP/1.1\r\nHost: a\r\nContent-Length: 1048576\r\n\r\n"u8]
            : Golden.Bytes("00100000");
        byte[] almost = [.. opening, .. new byte[1_000_000]];
        List<TcpClient> stalled =
            [.. Enumerable.Range(0, 200).Select(_ => new TcpClient("127.0.0.1", cluster.BasePort + (overHttp ? 2 : 1)))];
        stalled.ForEach(client => _ = client.GetStream().WriteAsync(almost).AsTask());
        using var junk = new UdpClient("127.0.0.1", cluster.BasePort);
        var random = new Random(1);
        for (int i = 0; i < 50_000; i++)
            junk.Send(random.GetItems<byte>([0, 1, 0x40, 0xC0, 8], i % 50 == 0 ? 1200 : random.Next(100)));

        await cluster.Submit(0, [[1], new byte[1 << 20]]);
        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.InRange(await cluster.Status(0, "peak_rss_bytes") - before, 0, 64 << 20);
        if (!overHttp)
        {
            await stalled[0].GetStream().WriteAsync(new byte[(1 << 20) - 1_000_000]);
            await Wait.Until(async () => await cluster.Status(0, "committed_transactions") == 4);
        }

        stalled.ForEach(client => client.Dispose());
    }

    [Fact]
    public async Task Idle_connections_cannot_keep_a_client_out()
    {
        using var cluster = await TestCluster.Started(1);
        List<Socket> idle = [];
        for (int i = 0; i < 1100; i++)
            idle.Add(await cluster.Connect(0));
        await cluster.Submit(0, [[1]]);
        await Wait.Until(() => cluster[0].Errors.Contains("limit of 1024 clients"));
        idle.ForEach(socket => socket.Dispose());
    }
}
