using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text.RegularExpressions;
using Angelfish.Client;
using Angelfish.Node;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public sealed class TlsTests : IAsyncLifetime
{
    private TestCluster _cluster;
    private Authority _authority;

    private string Client => _cluster.ClientPort(0).ToString();

    private string Http => _cluster.Url(0, "").Authority;

    private string[] Guarded =>
        ["--tls-certificate", PathOf("node.pem"), "--tls-client-ca", _authority.Root, "--access", PathOf("access.json")];

    public async Task InitializeAsync()
    {
        _cluster = await TestCluster.Init(1, null, "--gc-depth", "4");
        _authority = new Authority(_cluster.Directory, "root");
        _authority.Issue("node");
        Array.ForEach(["writer", "reader", "watcher", "wrong"], name => File.WriteAllText(PathOf(name), $"{name}-secret\r\n"));
        Allow(("writer", "submit"), ("reader", "follow"), ("watcher", "monitor"));
    }

    public Task DisposeAsync() => Task.Run(_cluster.Dispose);

    [Fact]
    public async Task Each_right_opens_its_own_commands_and_no_other_by_token_or_certificate()
    {
        await _cluster.Start([0], Guarded);
        (string Owner, string Right, string[] Words)[] commands =
        [
            ("writer", "submit", ["submit", "--to", Client, "hello"]),
            ("writer", "submit", ["submit", "--once", "--to", Client, "hello"]),
            ("writer", "submit", ["load", "--to", Client, "--rate", "100", "--duration", "0.1"]),
            ("reader", "follow", ["tail", "--to", Client, "--limit", "1"]),
            ("watcher", "monitor", ["status", "--to", Http]),
        ];
        var lower = new Authority(_cluster.Directory, "lower", _authority);
        foreach (string name in (string[])["writer", "reader", "watcher"])
        {
            foreach (string[] shown in (string[][])[["--token-file", PathOf(name)], ["--certificate", lower.Issue(name)]])
            {
                await Task.WhenAll(commands.Select(command => command.Owner == name
                    ? Cli.Succeeds([.. command.Words, "--ca", _authority.Root, .. shown])
                    : Cli.Fails(
                        $"the client {name} does not have the right to {command.Right}",
                        [.. command.Words, "--ca", _authority.Root, .. shown])));
            }
        }
    }

    [Fact]
    public async Task Bad_credentials_and_bad_servers_are_refused_by_name_on_both_ports()
    {
        await _cluster.Start([0], Guarded);
        var foreign = new Authority(_cluster.Directory, "foreign");
        var serversOnly = new X509EnhancedKeyUsageExtension([new("1.3.6.1.5.5.7.3.1")], critical: false);
        string[] trusting = ["--ca", _authority.Root];
        foreach (var (cause, flags) in new (string, string[])[]
        {
            ("this port speaks TLS", []),
            ("credentials are missing", trusting),
            ("the token is not known", [.. trusting, "--token-file", PathOf("wrong")]),
            ("certificate of writer expired at", [.. trusting, "--certificate", _authority.Issue("writer", days: -1)]),
            ("certificate of watcher is not from a trusted", [.. trusting, "--certificate", foreign.Issue("watcher")]),
            ("not made for this side", [.. trusting, "--certificate", _authority.Issue("reader", extension: serversOnly)]),
            ("nobody, which is no common_name", [.. trusting, "--certificate", _authority.Issue("nobody")]),
            ("its certificate is not from a trusted authority", ["--ca", foreign.Root]),
            ("its certificate is not from a trusted authority", ["--tls"]),
            ("its certificate is not for the name other.test", [.. trusting, "--server-name", "other.test"]),
            ("has no certificate", ["--ca", PathOf("wrong")]),
            ("has no private key", ["--certificate", _authority.Root]),
        })
        {
            await Task.WhenAll(
                Cli.Fails(cause, ["submit", "--to", Client, "hello", .. flags]),
                Cli.Fails(cause, ["status", "--to", Http, .. flags]));
        }

        using var http = Https(null);
        foreach (var (route, code) in new[] { ("../livez", 200), ("status", 401), ("../metrics", 401), ("checkpoint", 401) })
            Assert.Equal((route, code), (route, (int)(await http.GetAsync(new Uri(route, UriKind.Relative))).StatusCode));
        using var reader = Https("reader");
        foreach (string route in (string[])["transactions", "transactions/batch"])
            Assert.Equal(403, (int)(await reader.PostAsync(new Uri(route, UriKind.Relative), new StringContent("x"))).StatusCode);
        Assert.Equal(0, await WatchedStatus("committed_transactions"));
    }

    [Fact]
    public async Task A_client_without_a_preamble_needs_the_right_to_submit()
    {
        await _cluster.Start([0], Guarded);
        foreach (string name in (string[])["reader", "writer"])
        {
            await using var stream = new SslStream(new NetworkStream(await _cluster.Connect(0), ownsSocket: true));
            await stream.AuthenticateAsClientAsync(Tls(_authority.Issue(name)).For("127.0.0.1"));
            await stream.WriteAsync(TestCluster.Framed([new byte[1 << (name == "writer" ? 20 : 1)]]));
            await stream.ShutdownAsync();
            await stream.CopyToAsync(Stream.Null).WaitAsync(Wait.Limit);
        }

        await Wait.Until(async () => await WatchedStatus("committed_transactions") == 1);
        Assert.Contains("the client reader does not have the right to submit", _cluster[0].Errors);
    }

    [Fact]
    public async Task The_files_are_read_again_and_a_client_that_has_lost_its_right_is_cut_off()
    {
        await _cluster.Start([0], Guarded);
        await using var reader = await AngelfishClient.ConnectAsync([Client], new() { Tls = Tls(), Token = "reader-secret" });
        using var http = Https("reader");
        await using Stream lines = await http.GetStreamAsync(new Uri("commits?follow=true", UriKind.Relative));
        Task following = reader.FollowAsync().CountAsync().AsTask(), streaming = lines.CopyToAsync(Stream.Null);

        File.WriteAllText(PathOf("access.json"), "{");
        await Wait.Until(() => _cluster[0].Errors.Contains("the earlier ones stay in use"), _cluster.Logs);
        Assert.False(following.IsCompleted || streaming.IsCompleted);

        Allow(("reader", "follow"), ("watcher", "monitor"));
        await Wait.Until(() => _cluster[0].Errors.Contains("are read again"), _cluster.Logs);
        _authority.Issue("node", days: -1);
        await Wait.Until(() => _cluster[0].Errors.Contains("node.pem expired at"), _cluster.Logs);
        using var watcher = Https("watcher");
        Assert.Contains("angelfish_tls_files_stale 1", await watcher.GetStringAsync(new Uri("/metrics", UriKind.Relative)));

        // With --dir, only the certificate that is in the file now is taken.
        _authority.Issue("node", days: 5);
        Allow(("watcher", "monitor"));
        await Assert.ThrowsAsync<AccessDeniedException>(() => following.WaitAsync(Wait.Limit));
        await Assert.ThrowsAnyAsync<IOException>(() => streaming.WaitAsync(Wait.Limit));
        await Cli.Succeeds(Cli.Shell(
            $"ANGELFISH_TLS_CERTIFICATE={PathOf("node.pem")} ANGELFISH_TOKEN=watcher-secret \"$@\"",
            "status", "--dir", _cluster.NodeDirectory(0)));
        await Wait.Until(() => _cluster[0].Errors.Contains("renew it"), _cluster.Logs);
    }

    [Fact]
    public async Task Stalled_handshakes_take_few_places_and_keep_nobody_out()
    {
        await _cluster.Start([0], Guarded);
        long before = await WatchedStatus("peak_rss_bytes");
        List<Socket> stalled = [];
        for (int i = 0; i < 3000; i++)
        {
            stalled.Add(new Socket(SocketType.Stream, ProtocolType.Tcp));
            await stalled[i].ConnectAsync(IPAddress.Loopback, _cluster.BasePort + 1 + (i % 2));
            await stalled[i].SendAsync(Golden.Bytes("160301 4000 01 003ffc 0303 00*16000"));
        }

        await Cli.Succeeds("submit", "--to", Client, "--ca", _authority.Root, "--token-file", PathOf("writer"), "hello");
        Assert.InRange(await WatchedStatus("peak_rss_bytes") - before, 0, 150 << 20);
        await Wait.Until(() => stalled.Count(socket => !socket.Poll(0, SelectMode.SelectRead)) <= 2 * 256);
        stalled.ForEach(socket => socket.Dispose());
    }

    [Fact]
    public async Task Clients_that_come_and_go_at_a_full_node_do_not_use_up_its_open_files()
    {
        using var cluster = await TestCluster.Init(2);
        using var node = Cli.Shell(
            "ulimit -n 512; exec \"$@\"", "run", "--dir", cluster.NodeDirectory(0), "--tls-certificate", PathOf("node.pem"));
        await Wait.Until(() => node.HasExited || node.Errors.Contains(" is running "));
        int places = int.Parse(Regex.Match(node.Errors, @"room for (\d+) clients").Groups[1].Value, null);
        int Open() => Directory.GetFileSystemEntries($"/proc/{node.Id}/fd").Length;
        async Task<Socket> Visit(byte[] bytes)
        {
            Socket socket = await cluster.Connect(0);
            var stream = new SslStream(new NetworkStream(socket));
            await stream.AuthenticateAsClientAsync(Tls().For("127.0.0.1"));
            await stream.WriteAsync(bytes);
            return socket;
        }

        // Nothing commits, so these are owed receipts and keep their places.
        List<Socket> staying = [];
        while (staying.Count < places - 1)
            staying.Add(await Visit([.. ClientWire.Preamble(ClientMode.Submit, 0), 0, 0, 0, 1, 7]));
        await Wait.Until(() => Open() > 3 * places);
        int before = Open();
        for (int i = 0; i < 3 * places; i++)
        {
            using Socket socket = await Visit(ClientWire.Preamble(ClientMode.Status, 0));
            await Task.Delay(2);
            socket.Close(0);
        }

        await Wait.Until(() => Open() < before + places, () => $"{Open()} files are open, and there were {before}");
        staying.ForEach(socket => socket.Dispose());
    }

    [Fact]
    public async Task A_relay_ends_when_the_loop_has_closed_although_the_client_does_not_read()
    {
        var (connection, other) = Relay.CreatePair();
        await using SslStream outer = new(new NetworkStream(connection, ownsSocket: true)),
            deaf = new(new NetworkStream(new Socket(new SafeSocketHandle(other, ownsHandle: true)), ownsSocket: true));
        await Task.WhenAll(
            outer.AuthenticateAsServerAsync(
                new SslServerAuthenticationOptions { ServerCertificateContext = Pem.ReadIdentity(PathOf("node.pem"), null) }),
            deaf.AuthenticateAsClientAsync(Tls().For("127.0.0.1")));
        (Socket near, int far) = Relay.CreatePair();
        Task relaying = Relay.RunAsync(outer, near, default);
        using (var loop = new Socket(new SafeSocketHandle(far, ownsHandle: true)))
        {
            using var full = new CancellationTokenSource(300);
            await Assert.ThrowsAnyAsync<OperationCanceledException>(
                () => loop.SendAsync(new byte[32 << 20], full.Token).AsTask());
        }

        await relaying.WaitAsync(Wait.Limit);
        near.Dispose();
    }

    [Fact]
    public async Task A_certificate_makes_the_node_fetch_nothing()
    {
        await _cluster.Start([0], Guarded);
        using var bait = new TcpListener(IPAddress.Loopback, 0);
        bait.Start();
        var issuer = new X509AuthorityInformationAccessExtension(null, [$"http://{bait.LocalEndpoint}/issuer"]);
        string shown = new Authority(_cluster.Directory, "foreign").Issue("writer", extension: issuer);
        await Cli.Fails("not from a trusted", "submit", "--to", Client, "--ca", _authority.Root, "--certificate", shown, "x");
        Assert.False(bait.Pending());
    }

    [Fact]
    public async Task Settings_that_would_not_guard_are_refused_and_an_open_port_gets_a_warning()
    {
        string[] run = ["run", "--dir", _cluster.NodeDirectory(0)], certificate = ["--tls-certificate", PathOf("node.pem")];
        await Cli.Fails("set tls_certificate too", [.. run, "--access", PathOf("access.json")]);
        await Cli.Fails("set tls_client_ca", [.. run, .. certificate, "--access", PathOf("access.json")]);
        await Cli.Fails("there is no such file", [.. run, "--tls-certificate", "missing.pem"]);
        await Cli.Fails("does not have the RSA or ECDSA key", [.. run, .. certificate, "--tls-key", _authority.Issue("other")]);
        using var weak = RSA.Create(512);
        var request = new CertificateRequest("CN=weak", weak, new("SHA256"), RSASignaturePadding.Pkcs1);
        using var signed = request.CreateSelfSigned(DateTimeOffset.UnixEpoch, DateTimeOffset.UtcNow.AddYears(1));
        File.WriteAllText(PathOf("weak.pem"), $"{signed.ExportCertificatePem()}\n{weak.ExportPkcs8PrivateKeyPem()}");
        await Cli.Fails("TLS does not work with the certificate", [.. run, "--tls-certificate", PathOf("weak.pem")]);
        await _cluster.Start([0]);
        await Cli.Fails("does it have TLS on?", "submit", "--to", Client, "--tls", "hello");
        await Cli.Fails("does it have TLS on?", "status", "--to", Http, "--tls");
        Assert.DoesNotContain("open to whoever", _cluster[0].Errors);
    }

    [SkippableFact]
    public async Task From_another_network_only_a_client_with_credentials_gets_in()
    {
        await Needs.Namespace("--net", "ip", "link", "add", "one", "type", "veth");
        const string Script = """
            set -u
            ip link set lo up
            unshare --net sleep 60 & far=$!
            while [ "$(readlink /proc/$far/ns/net)" = "$(readlink /proc/self/ns/net)" ]; do sleep 0.01; done
            there() { nsenter --net=/proc/$far/ns/net "$@" 2>&1; }
            ip link add near up type veth peer name far netns $far && ip address add 10.9.0.1/24 dev near
            there ip address add 10.9.0.2/24 dev far && there ip link set far up
            cd "$1"
            run() {
                rm -f errors
                "$0" run --dir node-0 --client-listen 10.9.0.1:7001 "$@" 2> errors & node=$!
                until grep -qs 'is running' errors || ! kill -0 $node; do sleep 0.02; done
            }
            run "${@:2}"
            submit() { there "$0" submit --to 10.9.0.1:7001 --ca root.pem "$@" hello; }
            submit --token-file writer; submit; submit --token-file reader; submit --certificate writer.pem
            kill $node; wait $node; grep -c 'open to whoever' errors
            run; kill $node; wait $node; grep 'open to whoever' errors
            kill $far
            """;
        _authority.Issue("writer", days: -1);
        string[] words = ["--net", "--map-root-user", "bash", "-c", Script, Cli.Binary, _cluster.Directory, .. Guarded];
        Assert.Matches(
            "^commit .*\n.*credentials are missing.*\n.*right to submit\n.*writer expired.*\n0\n.*0.1:7001, is plain.*\n$",
            await Cli.Succeeds(new Cli("unshare", words.AsEnumerable())));
    }

    private string PathOf(string name) => Path.Combine(_cluster.Directory, name);

    private AngelfishTlsOptions Tls(string certificate = null) =>
        new() { AuthorityFile = _authority.Root, CertificateFile = certificate };

    private void Allow(params (string Name, string Right)[] clients) => File.WriteAllText(
        PathOf("access.json"),
        System.Text.Json.JsonSerializer.Serialize(new
        {
            version = 1,
            clients = clients.Select(client => new
            {
                name = client.Name,
                common_name = client.Name,
                token_sha256 = AccessFile.HashOf($"{client.Name}-secret"),
                rights = new[] { client.Right },
            }),
        }));

    private HttpClient Https(string name) => new(new SocketsHttpHandler { UseProxy = false, SslOptions = Tls().For("127.0.0.1") })
    {
        BaseAddress = new Uri($"https://{Http}/v1/"),
        DefaultRequestHeaders = { Authorization = name is null ? null : new("Bearer", $"{name}-secret") },
    };

    private async Task<long> WatchedStatus(string name) =>
        (await Cli.Json("status", "--to", Http, "--ca", _authority.Root, "--token-file", PathOf("watcher")))
            .GetProperty(name).GetInt64();
}
