using System.Net;
using System.Net.Sockets;
using Angelfish.Client;
using Angelfish.Node;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ReleasedClientPortTests
{
    /// <summary>The commit and the position in the first receipt, which differ from run to run.</summary>
    private static readonly Range Place = 35..51;

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task A_node_answers_released_requests_as_recorded(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        await cluster.Start([0]);
        foreach (string name in (string[])["follow", "follow-from", "follow-with-proof", "unknown-mode"])
            Assert.Equal(release.Exchange(name).Answer, await Replay(cluster, release.Exchange(name)));

        await cluster.Start([1, 2, 3], "--idle-interval", "10ms");
        byte[] expected = release.Exchange("submit").Answer, answer = await Replay(cluster, release.Exchange("submit"));
        answer[Place].CopyTo(expected.AsSpan(Place));
        Assert.Equal(expected, answer);
        cluster.Promise(ClientWire.ReadReceipts(answer.AsSpan(ClientWire.WelcomeBytes)).First, [.. "hello"u8]);
        await cluster.AssertReceiptsHold();

        long before = await cluster.Status(0, "committed_transactions");
        using Socket bare = await cluster.Connect(0);
        await bare.SendAsync(release.Exchange("no-preamble").Request);
        await Wait.Until(async () => await cluster.Status(0, "committed_transactions") == before + 1, cluster.Logs);
        Assert.Equal(release.Exchange("no-preamble").Answer.Length, bare.Available);
    }

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task The_library_follows_as_recorded(string version)
    {
        var release = new Release(version);
        using var cluster = release.Unpack();
        var commits = Release.Commits(cluster).Select(commit => string.Join(
            ' ', [commit.GetProperty("index"), commit.GetProperty("round"), commit.GetProperty("leader"),
                commit.GetProperty("chain_hash"), .. commit.GetProperty("transactions").EnumerateArray()])).ToList();
        await PlayNode(release.Exchange("follow-with-proof"), ClientMode.FollowWithProof, 1, async node =>
        {
            foreach (string expected in commits)
            {
                Commit commit = await ProvenCommits.ReadAsync(node, long.MaxValue, default);
                Assert.Equal(expected, Describe(commit.Header, commit.Transactions.Select(each => each.ToArray())));
            }
        });
        await PlayNode(release.Exchange("follow-from"), ClientMode.Follow, 20, async node =>
        {
            foreach (string expected in commits[19..])
            {
                (CommitHeader commit, List<byte[]> transactions) = (await node.ReadCommitAsync(default), []);
                while (transactions.Count < commit.TransactionCount)
                    transactions.Add(await node.ReadTransactionAsync(default));
                Assert.Equal(expected, Describe(commit, transactions));
            }
        });
    }

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task The_library_submits_as_recorded(string version)
    {
        // The library would not send the empty transaction at the end.
        var (request, answer) = new Release(version).Exchange("submit");
        string place = Convert.ToHexString(answer[Place]);
        await PlayNode((request[..^ClientWire.LengthBytes], answer), ClientMode.Submit, 0, async node =>
        {
            using var submitter = new Submitter(node);
            Receipt receipt = await submitter.SubmitAsync("hello"u8.ToArray());
            Assert.Equal(place, $"{receipt.Commit:X16}{receipt.Position:X16}");
            var error = await Assert.ThrowsAsync<IOException>(() => submitter.SubmitAsync(new byte[1]));
            Assert.Contains("the transaction is empty", error.Message);
        });
    }

    private static string Describe(CommitHeader commit, IEnumerable<byte[]> transactions) => string.Join(
        ' ', [$"{commit.Index} {commit.Round} {commit.Leader} {Convert.ToHexStringLower(commit.ChainHash)}",
            .. transactions.Select(each => Convert.ToBase64String(each))]);

    private static async Task<byte[]> Replay(TestCluster cluster, (byte[] Request, byte[] Answer) exchange)
    {
        using var stream = new NetworkStream(await cluster.Connect(0), ownsSocket: true);
        await stream.WriteAsync(exchange.Request);
        return await Read(stream, exchange.Answer.Length);
    }

    /// <summary>Stands in for the released node. The client must send it the recorded bytes.</summary>
    private static async Task PlayNode(
        (byte[] Request, byte[] Answer) exchange, ClientMode mode, long firstCommit, Func<NodeConnection, Task> client)
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        var opening = NodeConnection.OpenAsync(HostAndPort.Parse($"{listener.LocalEndpoint}"), mode, firstCommit, default);
        using TcpClient accepted = await listener.AcceptTcpClientAsync().WaitAsync(Wait.Limit);
        NetworkStream stream = accepted.GetStream();
        await stream.WriteAsync(exchange.Answer.AsMemory(..ClientWire.WelcomeBytes));
        using NodeConnection connection = await opening;
        Task running = client(connection);
        Assert.Equal(exchange.Request, await Read(stream, exchange.Request.Length));
        await Task.WhenAll(running, stream.WriteAsync(exchange.Answer.AsMemory(ClientWire.WelcomeBytes..)).AsTask())
            .WaitAsync(Wait.Limit);
    }

    private static async Task<byte[]> Read(Stream stream, int count)
    {
        var bytes = new byte[count];
        await stream.ReadExactlyAsync(bytes).AsTask().WaitAsync(Wait.Limit);
        return bytes;
    }
}
