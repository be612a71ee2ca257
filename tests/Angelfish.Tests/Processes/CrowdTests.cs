using System.Net.Sockets;
using System.Security.Cryptography;
using System.Text;
using Angelfish.Client;
using Angelfish.Node;

namespace Angelfish.Tests;

/// <summary>More clients than a validator has files, memory or threads for.</summary>
[Collection(nameof(RealProcesses))]
public class CrowdTests
{
    private static readonly byte[] LargePost = Post(1 << 20);

    [Fact]
    public void The_connections_fit_under_any_limit_of_open_files_and_leave_some_to_probes()
    {
        foreach (int openFiles in Enumerable.Range(10 + 128 + 7 + 32, 6000).Append(int.MaxValue))
        {
            var limits = ClientLimits.Under(openFiles, alreadyOpen: 10, members: 7);
            Assert.InRange(limits.Clients + limits.Followers + limits.HttpConnections, 32, openFiles - 10 - 128 - 7);
            Assert.InRange(limits.WaitingPosts, 1, limits.HttpConnections - limits.Followers - 2);
            Assert.Equal(openFiles >= 10 + 128 + 7 + 5376, limits == ClientLimits.Full);
        }
    }

    [SkippableFact]
    public async Task Idle_connections_take_no_file_that_the_log_needs_and_keep_nobody_out()
    {
        Needs.Program("prlimit");
        using var cluster = await TestCluster.Init(1);
        using (var starved = Limited(cluster, "150:150"))
        {
            Assert.Equal(1, (await starved.Exit()).Code);
            Assert.Contains("the limit of 150 open files is too low", starved.Errors);
        }

        using var node = Limited(cluster, "150:300", "--segment-bytes", "64KiB");
        await Wait.Until(() => node.Errors.Contains(" is running "), () => node.Errors);
        Assert.Contains("the limit of 300 open files leaves room for", node.Errors);
        using var crowd = new Crowd(cluster);
        for (int i = 0; i < 200; i++)
        {
            crowd.Join(1, i < 30 ? ClientWire.Preamble(ClientMode.Follow, 1) : []);
            crowd.Join(2, i % 4 == 0 ? "GET /livez HTTP/1.1\r\nHo"u8.ToArray() : []);
        }

        for (int i = 0; i < 5; i++)
            await cluster.Submit(0, [RandomNumberGenerator.GetBytes(100_000)]);
        Assert.Equal(5, await cluster.Status(0, "committed_transactions"));
        Assert.InRange(Directory.GetFileSystemEntries($"/proc/{node.Id}/fd").Length, 100, 300 - 64);
    }

    [SkippableFact]
    public async Task Posts_that_wait_on_a_stalled_node_leave_room_for_probes()
    {
        Needs.Program("prlimit");
        using var cluster = await TestCluster.Init(2);
        using var node = Limited(cluster, "200:200", "--http-timeout", "10m");
        await Wait.Until(() => node.Errors.Contains(" is running "), () => node.Errors);
        using var crowd = new Crowd(cluster);
        List<Task<string>> answers = [.. Enumerable.Range(0, 30).Select(_ => Answer(crowd.Join(2, [.. Post(1), 7])))];
        Assert.Contains("requests that wait for a commit", await await Task.WhenAny(answers).WaitAsync(Wait.Limit));
        Assert.Contains("alive", await cluster.Http.GetStringAsync(cluster.Url(0, "../livez")));
    }

    /// <summary>The first hold all the memory and keep pace, so the last stand in line while idle connections press in.</summary>
    [SkippableFact]
    public async Task Uploads_that_wait_for_memory_keep_their_connections()
    {
        Needs.Program("prlimit");
        using var cluster = await TestCluster.Init(1);
        using var node = Limited(cluster, "300:300", "--durability", "os");
        await Wait.Until(() => node.Errors.Contains(" is running "), () => node.Errors);
        using var crowd = new Crowd(cluster);
        const int Piece = 4096, Pieces = 40;
        Task<string[]> answers = Task.WhenAll(Enumerable.Range(0, 40).Select(_ => crowd.Join(2, LargePost)).Select(async stream =>
        {
            await stream.WriteAsync(new byte[(1 << 20) - (Piece * Pieces)]);
            for (int i = 0; i < Pieces; i++)
                await Task.WhenAll(stream.WriteAsync(new byte[Piece]).AsTask(), Task.Delay(100));
            return await Answer(stream);
        }).ToArray());
        await Task.Delay(2500);
        for (int i = 0; i < 60; i++)
            crowd.Join(2, []);
        Assert.All(await answers.WaitAsync(Wait.Limit), answer => Assert.StartsWith("HTTP/1.1 200", answer));
        Assert.Contains("closed the idlest", node.Errors);
    }

    /// <summary>They would hold 100 MiB between them, and each takes longer than a stalled one is given.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Steady_uploads_all_get_their_receipts(bool overHttp)
    {
        using var cluster = await TestCluster.Started(1, "--durability", "os");
        using var crowd = new Crowd(cluster);
        byte[] opening = overHttp ? LargePost : [.. ClientWire.Preamble(ClientMode.Submit, 0), 0, 0x10, 0, 0];
        byte[] piece = new byte[(1 << 20) / 32];
        await Task.WhenAll(Enumerable.Range(0, 100).Select(async _ =>
        {
            var stream = crowd.Join(overHttp ? 2 : 1, opening);
            for (int i = 0; i < 32; i++)
                await Task.WhenAll(stream.WriteAsync(piece).AsTask(), Task.Delay(100));
            if (overHttp)
            {
                Assert.StartsWith("HTTP/1.1 200", await Answer(stream));
                return;
            }

            var replies = new byte[ClientWire.WelcomeBytes + 1];
            await stream.ReadExactlyAsync(replies);
            Assert.Equal((byte)ReplyKind.Receipts, replies[^1]);
        })).WaitAsync(Wait.Limit);
        Assert.Equal(100, await cluster.Status(0, "committed_transactions"));
    }

    [Fact]
    public async Task Drippers_that_hold_all_the_memory_give_way_to_a_client_that_waits()
    {
        using var cluster = await TestCluster.Started(1, "--durability", "os");
        using var crowd = new Crowd(cluster);
        NetworkStream[] drippers = [.. Enumerable.Range(0, 50).Select(_ => crowd.Join(2, LargePost))];
        await Task.WhenAll(drippers.Select(dripper => dripper.WriteAsync(new byte[1_000_000]).AsTask())).WaitAsync(Wait.Limit);
        Task<string> firstAnswer = Task.WhenAny(drippers.Select(Answer)).Unwrap();
        var posting = cluster.Http.PostAsync(cluster.Url(0, "transactions"), new ByteArrayContent(new byte[1 << 20]));
        await Wait.Until(() =>
        {
            foreach (var dripper in drippers)
                dripper.Socket.Send([0], SocketFlags.None, out _);
            return posting.IsCompleted && firstAnswer.IsCompleted;
        });
        (await posting).EnsureSuccessStatusCode();
        Assert.Matches("(?s)^HTTP/1.1 408.*while others waited", await firstAnswer);
    }

    [Fact]
    public async Task Followers_that_never_have_to_wait_take_turns_on_one_thread()
    {
        using var cluster = await TestCluster.Init(1);
        var setup = NodeSetup.Read(cluster.NodeDirectory(0), NodeSettings.Read(cluster.NodeDirectory(0)));
        using var feed = new CommitFeed(setup.Committee, _ => { });
        using var log = new SharedLog(setup, feed, followerLimit: 32);
        (int started, int running) = (0, 0);
        await Task.WhenAll(Enumerable.Range(0, 32).Select(_ => log.ServeAsync(async () =>
        {
            Interlocked.Increment(ref started);
            for (int turn = 0; turn < 100_000 && Volatile.Read(ref started) < 32; turn++)
            {
                Assert.Equal(1, Interlocked.Increment(ref running));
                Thread.Sleep(1);
                Interlocked.Decrement(ref running);
                await log.GiveWayAsync();
            }
        }))).WaitAsync(Wait.Limit);
    }

    private static byte[] Post(int length) =>
        Encoding.ASCII.GetBytes($"POST /v1/transactions HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n");

    private static Cli Limited(TestCluster cluster, string files, params string[] flags) => new(
        "prlimit",
        (IEnumerable<string>)
            [$"--nofile={files}", Cli.Binary, "run", "--dir", cluster.NodeDirectory(0), "--stop-with-input", .. flags]);

    /// <summary>Reads up to the end of a JSON body.</summary>
    private static async Task<string> Answer(NetworkStream stream)
    {
        (string answer, byte[] buffer) = ("", new byte[1024]);
        while (!answer.EndsWith("}\n", StringComparison.Ordinal))
            answer += Encoding.ASCII.GetString(buffer, 0, await stream.ReadAtLeastAsync(buffer, 1));
        return answer;
    }

    private sealed class Crowd(TestCluster cluster) : IDisposable
    {
        private readonly List<TcpClient> _clients = [];

        /// <param name="port">1 for the client port, and 2 for HTTP.</param>
        public NetworkStream Join(int port, byte[] opening)
        {
            _clients.Add(new TcpClient("127.0.0.1", cluster.BasePort + port));
            _clients[^1].GetStream().Write(opening);
            return _clients[^1].GetStream();
        }

        public void Dispose() => _clients.ForEach(client => client.Dispose());
    }
}
