using System.Collections.Concurrent;
using Angelfish.Client;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ClientLibraryTests
{
    [Fact]
    public async Task Pipelined_transactions_keep_their_order_and_a_follower_goes_on_from_node_to_node()
    {
        using var cluster = await TestCluster.Started(4);
        await using var client = await Connect(cluster, 0, 1);
        await using var commits = client.FollowAsync().GetAsyncEnumerator();
        List<Commit> seen = [];
        for (int life = 0; life < 2; life++)
        {
            byte[][] sent = [.. Enumerable.Range(0, 300).Select(i => Golden.Fill(i, i == 7 ? 1 << 20 : 1 + i))];
            var receipts = await Task.WhenAll(sent.Select(each => client.SubmitAsync(each))).WaitAsync(Wait.Limit);
            while (seen.Count < receipts.Max(receipt => receipt.Commit) && await commits.MoveNextAsync())
                seen.Add(commits.Current);
            Assert.Equal(
                sent, receipts.Select(receipt => seen[(int)receipt.Commit - 1].Transactions[(int)receipt.Position].ToArray()));
            if (life == 0)
                await cluster.Stop(0, 9);
        }

        Assert.Equal(
            (await cluster.Commits(2, $"limit={seen.Count}&follow=true")).Select(commit => commit.ChainHash),
            seen.Select(commit => Convert.ToHexStringLower(commit.ChainHash.Span)));
    }

    [Fact]
    public async Task Errors_and_cancellation_are_those_of_the_framework()
    {
        using var cluster = await TestCluster.Init(2);
        await Assert.ThrowsAsync<ArgumentException>(() => AngelfishClient.ConnectAsync(["no port"]));
        await Assert.ThrowsAsync<IOException>(() => Connect(cluster, 0, 1));
        await cluster.Start([0]);
        string[] nodes = [$"{cluster.ClientPort(0)}"];
        await Assert.ThrowsAsync<ChainMismatchException>(
            () => AngelfishClient.ConnectAsync(nodes, new() { ChainId = new byte[32] }));

        var client = await AngelfishClient.ConnectAsync(nodes, new() { ReconnectTimeout = TimeSpan.Zero });
        Assert.Throws<ArgumentException>(() => { _ = client.SubmitAsync(default); });
        await using var patient = await AngelfishClient.ConnectAsync(nodes);
        using var soon = new CancellationTokenSource(200);
        var cancelled =
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => patient.SubmitAsync(new byte[1], soon.Token));
        Assert.Equal(soon.Token, cancelled.CancellationToken);
        await Assert.ThrowsAnyAsync<OperationCanceledException>(async () => await client.FollowAsync().FirstAsync(soon.Token));

        await cluster.Start([1]);
        await Wait.Until(async () => (await client.GetStatusAsync())[0].Problem is null);
        await cluster.Stop(1, 9);
        var open = client.SubmitAsync(new byte[1]);
        await Task.Delay(1000);
        await cluster.Stop(0, 9);
        await Assert.ThrowsAsync<OutcomeUnknownException>(() => open);
        await Assert.ThrowsAsync<IOException>(() => client.SubmitAsync(new byte[1]));
        await Assert.ThrowsAsync<IOException>(async () => await client.FollowAsync().FirstAsync());
        await client.DisposeAsync();
        Assert.Throws<ObjectDisposedException>(() => { _ = client.SubmitAsync(new byte[1]); });
    }

    [Fact]
    public async Task A_changed_transaction_chain_or_certificate_is_found_out()
    {
        using var cluster = await TestCluster.Init(1, null, "--gc-depth", "4");
        await cluster.Start([0]);
        await cluster.Submit(0, ["pay alice"u8.ToArray()]);
        string[] verify =
            ["tail", "--verify", "--committee", Path.Combine(cluster.Directory, "committee.json"), "--limit", "9", "--to"];
        string plain = await Cli.Succeeds("tail", "--dir", cluster.NodeDirectory(0), "--limit", "9", "--json");
        Assert.Equal(plain, await Cli.Succeeds([.. verify, $"{cluster.ClientPort(0)}", "--json"]));

        await using var client = await Connect(cluster, 0);
        await Assert.ThrowsAsync<ChainMismatchException>(async () => await client.FollowAsync(2, new byte[32]).FirstAsync());
        static Action<Span<byte>> Flip(byte[] pattern, int offset) => bytes =>
        {
            if (bytes.IndexOf(pattern) is >= 0 and int at)
                bytes[at + offset] ^= 1;
        };
        using var thief = new TamperingProxy(cluster.ClientPort(0).Port, Flip([.. "alice"u8], 0));
        await Cli.Fails("transactions that do not match", [.. verify, thief.Address]);
        using var forger = new TamperingProxy(cluster.ClientPort(0).Port, Flip([4, 6, 1, 0, 4], 20));
        await Cli.Fails("the committee did not sign", [.. verify, forger.Address]);
        using var other = await TestCluster.Init(1);
        await Cli.Fails(
            "runs chain", "tail", "--verify", "--committee", Path.Combine(other.Directory, "committee.json"), "--to",
            thief.Address);
    }

    [Fact]
    public async Task Stalled_followers_hold_no_payloads_and_commits_go_on()
    {
        using var cluster = await TestCluster.Started(1);
        await cluster.Submit(
            0, Enumerable.Range(0, 60).Select(_ => System.Security.Cryptography.RandomNumberGenerator.GetBytes(1 << 20)));
        long before = await cluster.Status(0, "peak_rss_bytes");
        List<IDisposable> stalled = [];
        for (int i = 0; i < 50; i++)
        {
            stalled.Add(await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.FollowWithProof, 1, default));
            stalled.Add(
                await cluster.Http.GetAsync(cluster.Url(0, "commits?follow=true"), HttpCompletionOption.ResponseHeadersRead));
        }

        await cluster.SubmitUntil(0, 10, async () => await cluster.Status(0, "committed_transactions") > 300);
        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.InRange(await cluster.Status(0, "peak_rss_bytes") - before, 0, 100 << 20);
        stalled.ForEach(follower => follower.Dispose());
    }

    [Fact]
    public async Task Replicas_of_the_key_value_store_agree_and_keep_their_place()
    {
        using var cluster = await TestCluster.Started(4);
        async Task<string> Run(int node, string replica, params string[] words)
        {
            string[] arguments = [Cli.KeyValueStore, $"{cluster.ClientPort(node)}"];
            using var program =
                new Cli("dotnet", (IEnumerable<string>)[.. arguments, Path.Combine(cluster.Directory, replica), .. words]);
            return (await program.Finish()).Output.Trim() + program.Errors.Trim();
        }

        await cluster.Submit(0, [[0xFF], """{"Store": "another", "Key": "b", "Value": "no"}"""u8.ToArray()]);
        Assert.Equal(
            ["", "", ""],
            [await Run(0, "one", "set", "a", "1"), await Run(1, "two", "set", "b", "2"), await Run(1, "two", "delete", "a")]);
        Assert.Equal(["2", "error: there is no such key"], [await Run(2, "one", "get", "b"), await Run(3, "one", "get", "a")]);

        await Run(0, "one", "add", "n", "5");
        await Run(1, "two", "add", "n", "-2");
        Assert.Equal("3", await Run(2, "three", "get", "n"));

        // A replica that had started over would have the log's value.
        string state = Path.Combine(cluster.Directory, "one");
        File.WriteAllText(state, File.ReadAllText(state).Replace("\"2\"", "\"kept\""));
        Assert.Equal("kept", await Run(0, "one", "get", "b"));
    }

    [Fact]
    public async Task The_commands_show_a_replayed_transaction_once_and_follow_from_the_present()
    {
        using var cluster = await TestCluster.Started(1);
        string[] to = ["--to", $"{cluster.ClientPort(0)}"];
        var receipt = (await Cli.Json(["submit", "--once", .. to, "pay"])).GetProperty("receipts")[0];
        string first = $"{receipt.GetProperty("commit")}";
        var commit = await Cli.Json(["tail", .. to, "--from", first, "--limit", "1"]);
        await cluster.Submit(0, [commit.GetProperty("transactions")[0].GetBytesFromBase64(), [.. "plain"u8]]);
        long last = await cluster.Status(0, "commit_index");
        Assert.Matches(
            $"^commit {first} position 0: \"pay\"\ncommit \\d+ position \\d: \"plain\"\n$",
            await Cli.Succeeds(["tail", "--once", .. to, "--limit", $"{last}"]));
        Assert.DoesNotContain(
            "pay", await Cli.Succeeds(["tail", "--once", .. to, "--from", $"{long.Parse(first, null) + 1}", "--limit", "2"]));
        Assert.InRange(
            (await Cli.Json(["tail", .. to, "--from", "latest", "--limit", "1"])).GetProperty("index").GetInt64(), last + 1, 999);

        string file = Path.Combine(cluster.Directory, "input");
        File.WriteAllBytes(file, new byte[(1 << 20) - 31]);
        await Cli.Fails("at most 1048544 bytes", ["submit", "--once", .. to, "--format", "whole", "--file", file]);
    }

    [Fact]
    public async Task A_registered_client_connects_when_it_is_used_and_logs_through_the_application()
    {
        using var cluster = await TestCluster.Init(1);
        var lines = new Lines();
        using var services = new ServiceCollection()
            .AddLogging(logging => logging.AddProvider(lines).SetMinimumLevel(LogLevel.Debug))
            .AddAngelfishClient([$"{cluster.ClientPort(0)}"]).BuildServiceProvider();
        var committing = services.GetRequiredService<IAngelfishClient>().SubmitAsync(new byte[] { 1 });
        await cluster.Start([0]);
        cluster.Promise(await committing.WaitAsync(Wait.Limit), [1]);
        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.Contains(lines, line => line.StartsWith("Connected to 127.0.0.1", StringComparison.Ordinal));
        Assert.Throws<ArgumentException>(() => new ServiceCollection().AddAngelfishClient(["no port"]));
    }

    [Fact]
    public async Task Batches_get_a_receipt_for_each_transaction_and_allocate_nothing_for_it()
    {
        using var cluster = await TestCluster.Started(1);
        await using var client = await Connect(cluster, 0);
        ReadOnlyMemory<byte>[] batch = [.. Enumerable.Range(0, 4096).Select(i => (ReadOnlyMemory<byte>)Golden.Fill(i, 512))];
        var receipts = new Receipt[batch.Length];
        List<long> allocated = [];
        for (int turn = 0; turn < 8; turn++)
        {
            long before = GC.GetTotalAllocatedBytes(precise: true);
            await client.SubmitBatchAsync(batch, receipts);
            allocated.Add(GC.GetTotalAllocatedBytes(precise: true) - before);
            receipts.Zip(batch).ToList().ForEach(each => cluster.Promise(each.First, each.Second.ToArray()));
        }

        Assert.InRange(allocated.Min(), 0, 8 * batch.Length);
        Assert.Throws<ArgumentException>(() => { _ = client.SubmitBatchAsync(new[] { batch[0], default }, receipts); });
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    private static Task<AngelfishClient> Connect(TestCluster cluster, params int[] nodes) =>
        AngelfishClient.ConnectAsync(nodes.Select(node => $"{cluster.ClientPort(node)}"));

    private sealed class Lines : ConcurrentQueue<string>, ILoggerProvider, ILogger
    {
        public ILogger CreateLogger(string categoryName) => this;

        public IDisposable BeginScope<TState>(TState state) => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel, EventId eventId, TState state, Exception exception, Func<TState, Exception, string> formatter) =>
            Enqueue(formatter(state, exception));

        public void Dispose() => Clear();
    }
}
