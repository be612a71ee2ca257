using System.Net;
using System.Net.Sockets;

namespace Angelfish.Tests;

/// <summary>Each way of setting a validator up wrongly gets a message that names the cause.</summary>
[Collection(nameof(RealProcesses))]
public class StartUpTests
{
    [Theory]
    [InlineData("127.0.1.1", "192.0.2.1", true)]
    [InlineData("127.0.0.1", "127.0.0.2", false)]
    [InlineData("0.0.0.0", "192.0.2.1", false)]
    public void Listening_on_loopback_is_noticed_when_a_peer_is_elsewhere(string listen, string peer, bool isNoticed) =>
        Assert.Equal(
            isNoticed,
            Transport.OwnAddress.IsOutOfReach(System.Net.IPAddress.Parse(listen), [System.Net.IPAddress.Parse(peer)]));

    [Theory]
    [InlineData(0, "peers on UDP")]
    [InlineData(1, "clients on TCP")]
    [InlineData(2, "HTTP on TCP")]
    public async Task A_taken_port(int offset, string purpose)
    {
        using var cluster = await TestCluster.Init(1);
        using var socket = offset == 0
            ? new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp)
            : new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        socket.Bind(new IPEndPoint(IPAddress.Loopback, cluster.BasePort + offset));
        if (offset > 0)
            socket.Listen();
        await RunFails(cluster, $"{purpose} 127.0.0.1:{cluster.BasePort + offset}: the port is already in use");
    }

    [Theory]
    [InlineData("signing")]
    [InlineData("link")]
    public async Task A_missing_mismatched_or_broken_key(string kind)
    {
        using var cluster = await TestCluster.Init(2);
        string key = Path.Combine(cluster.NodeDirectory(0), $"{kind}.key");
        Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, new FileInfo(key).UnixFileMode);
        File.Delete(key);
        await RunFails(cluster, $"the {kind} key file {key} is missing");
        File.Copy(Path.Combine(cluster.NodeDirectory(1), $"{kind}.key"), key);
        await RunFails(
            cluster, $"the {kind} key in {key} does not match that of member 0 in the committee file (it is member 1's)");
        File.WriteAllText(key, """{"version": 1, "secret": "0123"}""");
        await RunFails(cluster, $"this is not a {kind} key");
    }

    [Fact]
    public async Task A_bad_proof_of_possession()
    {
        using var cluster = await TestCluster.Init(4);
        cluster.EditCommittee(
            file => file["members"][2]["proof_of_possession"] = file["members"][1]["proof_of_possession"].DeepClone());
        await RunFails(cluster, "member 2's proof of possession does not verify");
    }

    [SkippableFact]
    public async Task The_msquic_transport_without_its_library()
    {
        Skip.If(Needs.HasMsQuic, "libmsquic is installed");
        using var cluster = await TestCluster.Init(1);
        await Cli.Fails("Install the libmsquic package", "run", "--dir", cluster.NodeDirectory(0), "--transport", "msquic");
    }

    [Fact]
    public async Task A_duplicate_member()
    {
        using var cluster = await TestCluster.Init(4);
        cluster.EditCommittee(file => file["members"][3] = file["members"][1].DeepClone());
        await RunFails(cluster, "member 3 is a duplicate of member 1");
    }

    [Fact]
    public async Task Another_committees_peer()
    {
        using var ours = await TestCluster.Init(2);
        using var theirs = await TestCluster.Init(2, ours.BasePort);
        await Task.WhenAll(ours.Start([0]), theirs.Start([1]));
        await Wait.Until(
            () => ours[0].Errors.Contains("another committee") && theirs[1].Errors.Contains("another committee"), ours.Logs);

        await theirs.Stop(1, 15);
        ours.EditCommittee(file => file["gc_depth"] = 100);
        await ours.Start([1]);
        await Wait.Until(
            () => ours[0].Errors.Contains("chain id differs") && ours[1].Errors.Contains("chain id differs"), ours.Logs);
        Assert.Equal(0, await ours.Status(0, "peers_connected"));
    }

    [Fact]
    public async Task A_log_that_is_in_use_of_another_committee_or_missing()
    {
        using var cluster = await TestCluster.Started(1);
        await RunFails(cluster, "another process is running on the log");
        await cluster.Stop(0, 15);
        cluster.EditCommittee(file => file["gc_depth"] = 100);
        await RunFails(cluster, "belongs to another committee");
        Directory.Delete(Path.Combine(cluster.NodeDirectory(0), "log"), recursive: true);
        await RunFails(cluster, "could sign twice");
    }

    [Fact]
    public async Task Init_never_overwrites_and_leaves_nothing_when_it_refuses()
    {
        using var cluster = await TestCluster.Init(1);
        string committee = File.ReadAllText(Path.Combine(cluster.Directory, "committee.json"));
        await Cli.Fails("already exists", "init", "--dir", cluster.Directory, "--nodes", "2");
        Assert.Equal(committee, File.ReadAllText(Path.Combine(cluster.Directory, "committee.json")));

        string fresh = Path.Combine(cluster.Directory, "fresh");
        await Cli.Fails("5 leaders per round", "init", "--dir", fresh, "--nodes", "4", "--leaders", "5");
        await Cli.Fails("past 65535", "init", "--dir", fresh, "--nodes", "4", "--base-port", "65530");
        await Cli.Fails("--nodes is needed", "init", "--dir", fresh);
        await Cli.Fails("--nodse", "init", "--dir", fresh, "--nodse", "4");
        Assert.False(Directory.Exists(fresh));
    }

    private static Task RunFails(TestCluster cluster, string cause) => Cli.Fails(cause, "run", "--dir", cluster.NodeDirectory(0));
}
