using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;
using System.Text.Json;
using System.Text.Json.Nodes;
using Angelfish.Client;
using Angelfish.Node;

namespace Angelfish.Tests;

internal sealed record OutputCommit(long Index, string ChainHash, Digest[] Transactions);

/// <summary>Validator processes, seen only as users see them: through the commands, the client port and HTTP.</summary>
internal sealed class TestCluster : IDisposable
{
    private readonly TemporaryDirectory _directory = new();
    private readonly Dictionary<int, Cli> _running = [];
    private readonly List<(Receipt Receipt, Digest Transaction)> _promised = [];

    private TestCluster(int basePort) => BasePort = basePort;

    public int BasePort { get; }

    public HttpClient Http { get; } = new(new SocketsHttpHandler { UseProxy = false }) { Timeout = Wait.Limit };

    public string Directory => _directory.Path;

    public IEnumerable<int> Running => _running.Keys;

    public Cli this[int node] => _running[node];

    public static async Task<TestCluster> Init(int nodes, int? basePort = null, params string[] flags)
    {
        var cluster = new TestCluster(basePort ?? FreePorts.Take(3 * nodes));
        await Cli.Succeeds(
            ["init", "--dir", cluster.Directory, "--nodes", $"{nodes}", "--base-port", $"{cluster.BasePort}", .. flags]);
        return cluster;
    }

    /// <summary>Takes the files that are put into its directory, and moves their committee to free ports.</summary>
    public static TestCluster Adopt(int nodes, Action<string> fill)
    {
        var cluster = new TestCluster(FreePorts.Take(3 * nodes));
        fill(cluster.Directory);
        for (int node = 0; node < nodes; node++)
        {
            cluster.EditCommittee(file => file["members"][node]["address"] = $"127.0.0.1:{cluster.BasePort + (3 * node)}");
            string path = Path.Combine(cluster.NodeDirectory(node), "node.json");
            var settings = JsonNode.Parse(File.ReadAllText(path));
            settings["client_listen"] = cluster.ClientPort(node).ToString();
            settings["http_listen"] = cluster.Url(node, "").Authority;
            File.WriteAllText(path, settings.ToJsonString());
        }
        return cluster;
    }

    public static async Task<TestCluster> Started(int nodes, params string[] runFlags)
    {
        var cluster = await Init(nodes);
        await cluster.Start(Enumerable.Range(0, nodes), runFlags);
        return cluster;
    }

    public static byte[] Framed(IEnumerable<byte[]> transactions)
    {
        var stream = new MemoryStream();
        foreach (byte[] transaction in transactions)
        {
            stream.Write(BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness(transaction.Length)));
            stream.Write(transaction);
        }
        return stream.ToArray();
    }

    public string NodeDirectory(int node) => _directory[$"node-{node}"];

    public string LogDirectory(int node) => Path.Combine(NodeDirectory(node), "log");

    public HostAndPort ClientPort(int node) => new("127.0.0.1", BasePort + (3 * node) + 1);

    public Uri Url(int node, string route) => new($"http://127.0.0.1:{BasePort + (3 * node) + 2}/v1/{route}");

    public void EditCommittee(Action<JsonNode> edit)
    {
        var committee = JsonNode.Parse(File.ReadAllText(_directory["committee.json"]));
        edit(committee);
        File.WriteAllText(_directory["committee.json"], committee.ToJsonString());
    }

    public async Task Start(IEnumerable<int> nodes, params string[] flags)
    {
        foreach (int node in nodes)
            _running.Add(node, new Cli(["run", "--dir", NodeDirectory(node), "--stop-with-input", .. flags]));
        await Wait.Until(() => _running.Values.All(cli => cli.HasExited || cli.Errors.Contains(" is running ")), Logs);
        Assert.False(_running.Values.Any(cli => cli.HasExited), Logs());
    }

    public async Task Stop(int node, int signal)
    {
        using var cli = _running[node];
        _running.Remove(node);
        cli.Signal(signal);
        var (code, _) = await cli.Exit();
        Assert.True(code == (signal == 9 ? 137 : 0), $"exit code {code}: {cli.Errors}");
    }

    public async Task<long> Status(int node, string name) => (await Status(node)).GetProperty(name).GetInt64();

    public async Task<bool> Is(int node, string name) => (await Status(node)).GetProperty(name).GetBoolean();

    public async Task<JsonElement> Status(int node) => JsonElement.Parse(await Http.GetStringAsync(Url(node, "status")));

    /// <summary>Keeps a node busy with transactions that do not compress, until the condition holds.</summary>
    public Task SubmitUntil(int node, int size, Func<Task<bool>> condition) => Wait.Until(
        async () =>
        {
            for (int i = 0; i < 4; i++)
                await Submit(node, [System.Security.Cryptography.RandomNumberGenerator.GetBytes(size)]);
            return await condition();
        },
        Logs);
    public async Task<Socket> Connect(int node)
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        await socket.ConnectAsync(IPAddress.Loopback, ClientPort(node).Port);
        return socket;
    }

    /// <summary>Sends the transactions down one connection, and notes what each receipt promises.</summary>
    public async Task Submit(int node, IEnumerable<byte[]> transactions)
    {
        using var submitter = new Submitter(await NodeConnection.OpenAsync(ClientPort(node), ClientMode.Submit, 0, default));
        foreach (var (committing, transaction) in transactions.Select(each => (submitter.SubmitAsync(each), each)).ToList())
            Promise(await committing.WaitAsync(Wait.Limit), transaction);
    }

    public void Promise(Receipt receipt, byte[] transaction)
    {
        lock (_promised)
            _promised.Add((receipt, Digest.Of(transaction)));
    }

    public async Task<List<OutputCommit>> Commits(int node, string query)
    {
        using var lines = new StreamReader(await Http.GetStreamAsync(Url(node, $"commits?{query}")));
        List<OutputCommit> commits = [];
        while (await lines.ReadLineAsync().WaitAsync(Wait.Limit) is string line)
        {
            var commit = JsonElement.Parse(line);
            commits.Add(new OutputCommit(
                commit.GetProperty("index").GetInt64(),
                commit.GetProperty("chain_hash").GetString(),
                [.. commit.GetProperty("transactions").EnumerateArray().Select(each => Digest.Of(each.GetBytesFromBase64()))]));
        }
        return commits;
    }

    /// <summary>
    /// Every running node outputs one log, in which each receipt names its transaction and there are no others.
    /// </summary>
    public async Task AssertReceiptsAreTheWholeLog()
    {
        await AssertReceiptsHold();
        foreach (int node in Running)
        {
            Assert.Equal(
                (_promised.Count, 0), (await Status(node, "committed_transactions"), await Status(node, "equivocations")));
        }
    }

    /// <summary>The same, but transactions without a receipt may be there too.</summary>
    public async Task AssertReceiptsHold()
    {
        long last = _promised.Max(promise => promise.Receipt.Commit) + 3;
        var logs = await Task.WhenAll(Running.Select(node => Commits(node, $"from=1&limit={last}&follow=true")));
        Assert.Equal(_promised.Count, _promised.DistinctBy(promise => promise.Receipt).Count());
        foreach (var log in logs)
        {
            Assert.Equal(Enumerable.Range(1, (int)last), log.Select(commit => (int)commit.Index));
            Assert.Equal(logs[0].Select(commit => commit.ChainHash), log.Select(commit => commit.ChainHash));
            Assert.All(
                _promised,
                promise =>
                    Assert.Equal(
                        promise.Transaction, log[(int)promise.Receipt.Commit - 1].Transactions[promise.Receipt.Position]));
        }
    }

    public string Logs() => string.Concat(_running.Select(each => $"\nvalidator {each.Key}:\n{each.Value.Errors}"));

    public void Dispose()
    {
        foreach (var cli in _running.Values)
            cli.Dispose();
        Http.Dispose();
        _directory.Dispose();
    }
}
