using System.Net.Sockets;
using System.Text;
using Angelfish.Client;
using Angelfish.Node;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ClientPortTests
{
    [Fact]
    public async Task A_client_without_the_preamble_is_ordered_and_told_nothing()
    {
        using var cluster = await TestCluster.Started(1);
        using var socket = await cluster.Connect(0);
        byte[][] transactions = [[1], new byte[1 << 20], [2, 3]];
        socket.Send(TestCluster.Framed(transactions));
        socket.Shutdown(SocketShutdown.Send);
        Assert.Equal(0, socket.Receive(new byte[1]));
        await Wait.Until(async () => await cluster.Status(0, "committed_transactions") == 3);
        Assert.Equal(
            transactions.Select(each => Digest.Of(each)),
            (await cluster.Commits(0, "from=1")).SelectMany(commit => commit.Transactions));
    }

    [Theory]
    [InlineData("00000000", "the transaction is empty")]
    [InlineData("00100001", "the transaction is too large")]
    [InlineData("00200000", "the transaction is too large")]
    [InlineData("00100000", "ended in the middle of a transaction")]
    public async Task A_bad_length_gets_the_receipts_before_it_and_then_the_cause(string length, string cause)
    {
        using var cluster = await TestCluster.Started(1);
        using var connection = await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.Submit, 0, default);
        await connection.Stream.WriteAsync(Golden.Bytes($"00000001 07 {length} 00*200000"));
        connection.Socket.Shutdown(SocketShutdown.Send);
        cluster.Promise((await connection.ReadReceiptsAsync(default)).First, [7]);
        Assert.Contains(
            cause, (await Assert.ThrowsAsync<IOException>(async () => await connection.ReadReceiptsAsync(default))).Message);
        await Wait.Until(() => cluster[0].Errors.Contains(cause));
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_full_node_stops_reading_and_drops_nothing()
    {
        using var cluster = await TestCluster.Init(2);
        await cluster.Start([0], "--queue-bytes", "64KiB");
        var submitting = Task.WhenAll(Enumerable.Range(0, 3).Select(client =>
            cluster.Submit(
                0, Enumerable.Range(0, 1000)
                    .Select(i => (byte[])[(byte)client, .. BitConverter.GetBytes(i), .. new byte[10_000]]))));
        await Wait.Until(async () => await cluster.Status(0, "queued_bytes") >= 64 << 10);
        await Task.Delay(1000);
        Assert.InRange(await cluster.Status(0, "queued_bytes"), 64 << 10, 256 << 10);
        using var refused = await cluster.Http.PostAsync(cluster.Url(0, "transactions"), new ByteArrayContent([1]));
        Assert.Equal(429, (int)refused.StatusCode);

        await cluster.Start([1]);
        await submitting;
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task Clients_that_leave_early_free_their_places_and_their_receipts_go_to_nobody_else()
    {
        using var cluster = await TestCluster.Started(1);
        for (int client = 0; client < 1500; client++)
        {
            using var leaving = await NodeConnection.OpenAsync(
                cluster.ClientPort(0), client % 4 == 0 ? ClientMode.Follow : ClientMode.Submit, 1L << 40, default);
            if (client % 4 != 0)
                await leaving.Stream.WriteAsync(Golden.Bytes("00000001 07"));
        }
        using var submitter = new Submitter(await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.Submit, 0, default));
        var receipt = await submitter.SubmitAsync(new byte[] { 8 }).WaitAsync(Wait.Limit);
        Assert.Equal(
            Digest.Of([8]), (await cluster.Commits(0, $"from={receipt.Commit}&limit=1"))[0].Transactions[receipt.Position]);
    }

    [Fact]
    public async Task Submit_tail_and_status_show_one_log()
    {
        using var cluster = await TestCluster.Started(1);
        string to = cluster.ClientPort(0).ToString(), file = Path.Combine(cluster.Directory, "input");
        await Cli.Succeeds("submit", "--to", to, "--", "@one", "--two");
        File.WriteAllText(file, "three\r\nfour", Encoding.UTF8);
        await Cli.Succeeds("submit", "--dir", cluster.NodeDirectory(0), "--file", file);
        using var piped = new Cli("submit", "--to", to, "--format", "hex");
        Assert.Matches(@"^commit \d+ position \d+\n$", (await piped.Finish("1b5b324a\n"u8.ToArray())).Output);
        var receipt = (await Cli.Json("submit", "--to", to, "--format", "whole", "--file", file)).GetProperty("receipts")[0];

        string last = $"{receipt.GetProperty("commit")}";
        string[] lines = (await Cli.Succeeds("tail", "--to", to, "--limit", last)).TrimEnd().Split('\n');
        Assert.Equal(
            ["\"@one\"", "\"--two\"", "\"three\"", "\"four\"", "4 bytes, 1b5b324a", "14 bytes, efbbbf74687265650d0a666f7572"],
            lines.Select(line => line.Split(": ")[1]));
        Assert.Equal(
            await cluster.Http.GetStringAsync(cluster.Url(0, $"commits?from=1&limit={last}")),
            await Cli.Succeeds("tail", "--to", to, "--limit", last, "--json"));
        Assert.Equal(
            6, (await Cli.Json("status", "--dir", cluster.NodeDirectory(0))).GetProperty("committed_transactions").GetInt32());
    }

    [Fact]
    public async Task The_commands_name_bad_input_and_wrong_ports()
    {
        using var cluster = await TestCluster.Started(1);
        string to = cluster.ClientPort(0).ToString(), file = Path.Combine(cluster.Directory, "input");
        File.WriteAllBytes(file, new byte[(1 << 20) + 1]);
        await Cli.Fails("argument 2: the transaction is empty", "submit", "--to", to, "fine", "");
        await Cli.Fails("the transaction is too large", "submit", "--to", to, "--format", "whole", "--file", file);
        await Cli.Fails("the input is empty", "submit", "--to", to);
        await Cli.Fails("submit has no flag --jsno", "submit", "--to", to, "--jsno");
        await Cli.Fails("client port", "submit", "--to", cluster.Url(0, "").Authority, "hello");
        await Cli.Fails("cannot connect", "tail", "--to", $"127.0.0.1:{FreePorts.Take(1)}");
        await Cli.Fails("HTTP port", "status", "--to", to);
        Assert.Equal(0, await cluster.Status(0, "committed_transactions"));
    }
}
