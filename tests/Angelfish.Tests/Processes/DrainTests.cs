using System.Net.Sockets;
using Angelfish.Client;

namespace Angelfish.Tests;

/// <summary>A validator that stops, freezes or cannot order, as its clients see it.</summary>
[Collection(nameof(RealProcesses))]
public class DrainTests
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_rolling_restart_under_load_leaves_nothing_in_doubt_and_nothing_twice(bool hasTls)
    {
        using var cluster = await TestCluster.Init(4);
        var authority = new Authority(cluster.Directory, "root");
        string[] flags = hasTls ? ["--tls-certificate", authority.Issue("node")] : [];
        await cluster.Start([0, 1, 2, 3], flags);
        await using var client = AngelfishClient.Create(
            Addresses(cluster), new() { Tls = hasTls ? new() { AuthorityFile = authority.Root } : null });
        (int sent, bool isOver) = (0, false);
        var sending = Task.WhenAll(Enumerable.Range(0, 100).Select(async _ =>
        {
            while (!Volatile.Read(ref isOver))
            {
                int number = Interlocked.Increment(ref sent);
                byte[] transaction = [.. BitConverter.GetBytes(number), .. new byte[number % 50 == 0 ? 100_000 : 10]];
                cluster.Promise(await client.SubmitAsync(transaction), transaction);
            }
        }));
        foreach (int node in (int[])[0, 1, 2, 3])
        {
            int goal = sent + 300;
            await Wait.Until(async () =>
                sending.IsCompleted || (sent > goal && (await client.GetStatusAsync()).All(status => status.Problem is null)));
            Cli stopped = cluster[node];
            await cluster.Stop(node, 15);
            Assert.Contains("with every transaction that was taken ordered", stopped.Errors);
            await cluster.Start([node], flags);
        }

        Volatile.Write(ref isOver, true);
        await sending.WaitAsync(Wait.Limit);
        foreach (int node in hasTls ? (int[])[0, 1, 2, 3] : [])
        {
            await cluster.Stop(node, 15);
            await cluster.Start([node]);
        }
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_stopping_validator_finishes_for_every_kind_of_client_and_takes_no_more()
    {
        using var cluster = await TestCluster.Started(2);
        await cluster.Submit(0, [[1]]);
        using var released = await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.Submit, 0, default);
        cluster[1].Signal(19);
        await released.Stream.WriteAsync(Golden.Bytes("00000001 02 00000001 03 00000009 04"));
        var posting = cluster.Http.PostAsync(cluster.Url(0, "transactions"), new ByteArrayContent([5]));
        await Task.Delay(500);

        Task stopping = cluster.Stop(0, 15);
        await Wait.Until(() => cluster.Is(0, "stopping"));
        using var late = await cluster.Http.PostAsync(cluster.Url(0, "transactions"), new ByteArrayContent([6]));
        using var health = await cluster.Http.GetAsync(cluster.Url(0, "../healthz"));
        Assert.Equal((503, 503), ((int)late.StatusCode, (int)health.StatusCode));
        cluster[1].Signal(18);

        Assert.Equal(2, (await released.ReadReceiptsAsync(default)).Count);
        Assert.Contains(
            "it took the first 2 transactions",
            (await Assert.ThrowsAsync<IOException>(async () => await released.ReadReceiptsAsync(default))).Message);
        Assert.Equal(200, (int)(await posting).StatusCode);
        await stopping;
        await cluster.Start([0]);
        await Wait.Until(async () => await cluster.Status(1, "committed_transactions") == 4);
    }

    [Fact]
    public async Task Draining_ends_at_its_limit_and_says_what_is_in_doubt()
    {
        using var cluster = await TestCluster.Started(2, "--drain-timeout", "200ms");
        await using var client = AngelfishClient.Create(Addresses(cluster).Take(1));
        await client.SubmitAsync(new byte[1]);
        cluster[1].Signal(19);
        var open = client.SubmitAsync(new byte[1]);
        var posting = cluster.Http.PostAsync(cluster.Url(0, "transactions"), new ByteArrayContent([5]));
        await Task.Delay(500);
        Cli stopped = cluster[0];
        await cluster.Stop(0, 15);
        Assert.Contains("they may still commit", stopped.Errors);
        await Assert.ThrowsAsync<OutcomeUnknownException>(() => open);
        Assert.Equal(504, (int)(await posting).StatusCode);
    }

    [Fact]
    public async Task A_frozen_first_node_is_passed_over_whether_or_not_the_client_is_connected()
    {
        using var cluster = await TestCluster.Started(4);
        await using var client = AngelfishClient.Create(Addresses(cluster));
        await Wait.Until(async () => (await client.GetStatusAsync()).All(status => status.Problem is null));
        cluster.Promise(await client.SubmitAsync(new byte[] { 1 }), [1]);
        cluster[0].Signal(19);
        var command = Cli.Json("submit", "--to", string.Join(',', Addresses(cluster)), "a");
        cluster.Promise(await client.SubmitAsync(new byte[] { 2 }), [2]);
        var receipt = (await command).GetProperty("receipts")[0];
        cluster.Promise(new(receipt.GetProperty("commit").GetInt64(), receipt.GetProperty("position").GetInt64()), [(byte)'a']);
        cluster[0].Signal(18);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_node_that_cannot_order_says_so_and_takes_nothing()
    {
        using var cluster = await TestCluster.Started(2, "--timeout", "100ms");
        await cluster.Submit(0, [[1]]);
        await using var client = AngelfishClient.Create(Addresses(cluster).Take(1), new() { ReconnectTimeout = TimeSpan.Zero });
        await Wait.Until(async () => (await client.GetStatusAsync())[0].Problem is null);
        cluster.Promise(await client.SubmitAsync(new byte[] { 2 }), [2]);
        await cluster.Stop(1, 9);
        await Wait.Until(async () => (await client.GetStatusAsync())[0].Problem is not null && !await cluster.Is(0, "starting"));

        const string Cause = "cannot order now, since commits do not advance; waiting for links to validator 1";
        Assert.Contains(Cause, (await Assert.ThrowsAsync<IOException>(() => client.SubmitAsync(new byte[] { 3 }))).Message);
        await Cli.Fails(
            "no node took the transaction within 1 s", "submit", "--to", $"{cluster.ClientPort(0)}", "--timeout", "1", "x");
        using var refused = await cluster.Http.PostAsync(cluster.Url(0, "transactions"), new ByteArrayContent([4]));
        Assert.Equal(503, (int)refused.StatusCode);
        Assert.Contains(Cause, await refused.Content.ReadAsStringAsync());
        await cluster.Start([1]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_probe_is_answered_only_while_no_receipt_is_owed()
    {
        using var cluster = await TestCluster.Started(1);
        await using var client = AngelfishClient.Create(Addresses(cluster));
        await client.SubmitAsync(new byte[1]);
        using var node = await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.SubmitWithFailover, 0, default);
        await node.ReadHeadAsync(default);
        await node.Stream.WriteAsync(Golden.Bytes("00*4000 00000001 07 00000000 00000001 08"));
        Assert.True((await node.ReadHeadAsync(default)).AnswersProbe);
        Assert.Equal(1, (await node.ReadStoppedAsync(default)).Taken);
        var (head, run) = ((await node.ReadHeadAsync(default)).Head, await node.ReadReceiptsAsync(default));
        Assert.Equal((2, 1), (head.Transactions, run.Count));
        Assert.InRange(run.First.Commit, 1, head.Commit);
        node.Socket.Shutdown(SocketShutdown.Send);
        Assert.Contains("is empty", (await Assert.ThrowsAsync<IOException>(async () => await node.PeekAsync(default))).Message);
    }

    private static IEnumerable<string> Addresses(TestCluster cluster) =>
        [.. cluster.Running.Order().Select(node => $"{cluster.ClientPort(node)}")];
}
