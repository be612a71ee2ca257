using System.Net.Sockets;
using System.Text.Json;
using System.Text.RegularExpressions;
using Angelfish.Node;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class OperatorTests
{
    [Fact]
    public async Task Keys_made_apart_form_a_committee_over_names_IPv4_and_IPv6()
    {
        using var directory = new TemporaryDirectory();
        int port = FreePorts.Take(12);
        string six = Socket.OSSupportsIPv6 ? "[::1]" : "127.0.0.1", any = Socket.OSSupportsIPv6 ? "[::]" : "127.0.0.1";
        string[] hosts = ["127.0.0.1", six, "127.0.0.1", "LocalHost"],
        members = [.. hosts.Select((_, id) => directory[$"{id}/member.json"])];
        foreach ((int id, string host) in hosts.Index())
        {
            await Cli.Succeeds(
                ["keygen", "--dir", directory[$"{id}"], "--address", $"{host}:{port + (3 * id)}", "--peer-listen",
                    $"{any}:{port + (3 * id)}",
                    "--stake", $"{2 + (id % 2)}", .. id == 2 ? ["--vote-only"] : Array.Empty<string>()]);
        }

        await Cli.Fails("never overwritten", "keygen", "--dir", directory["0"], "--address", "127.0.0.1:1");
        await Cli.Fails("duplicate", "committee", "--out", directory["all.json"], members[0], members[0]);
        await Cli.Succeeds(["committee", "--out", directory["all.json"], .. members.Reverse()]);
        await Cli.Fails("already exists", ["committee", "--out", directory["all.json"], .. members]);
        string secret = JsonElement.Parse(File.ReadAllText(directory["0/signing.key"])).GetProperty("secret").GetString();
        Assert.DoesNotContain(secret, File.ReadAllText(directory["all.json"]));

        Cli[] running = [.. hosts.Select(
            (_, id) => new Cli("run", "--dir", directory[$"{id}"], "--committee", directory["all.json"], "--stop-with-input"))];
        try
        {
            await Wait.Until(
                () => running.All(cli => cli.Errors.Split(" is up").Length > 3),
                () => string.Concat(running.Select(cli => cli.Errors)));
            await Cli.Succeeds("submit", "--dir", directory["0"], "hello");
            Assert.Equal(3, (await Cli.Json("status", "--dir", directory["0"])).GetProperty("validator").GetInt32());
            await Cli.Fails("only votes", "submit", "--dir", directory["2"], "hello");
        }
        finally
        {
            Array.ForEach(running, cli => cli.Dispose());
        }
    }

    [Fact]
    public async Task The_routes_and_their_fields_are_those_of_the_OpenAPI_file_and_a_checkpoint_verifies()
    {
        using var cluster = await TestCluster.Init(2, null, "--gc-depth", "4");
        await cluster.Start([0]);
        Assert.Equal((503, 404), (await CodeOf(cluster, "../healthz"), await CodeOf(cluster, "checkpoint")));
        await Wait.Until(
            async () =>
                (await cluster.Status(0)).GetProperty("waiting_for").GetString()
                    .StartsWith("links to validator 1", StringComparison.Ordinal));
        Assert.Matches(@"\n +1 +DOWN ", await Cli.Succeeds("status", "--dir", cluster.NodeDirectory(0)));
        await cluster.Start([1]);
        await Wait.Until(async () => await CodeOf(cluster, "checkpoint") == 200 && await CodeOf(cluster, "../healthz") == 200);

        var api = JsonElement.Parse(File.ReadAllText("openapi.json"));
        string routes = await (await cluster.Http.GetAsync(cluster.Url(0, "nothing"))).Content.ReadAsStringAsync();
        Assert.Equal(
            NamesIn(api.GetProperty("paths")),
            Regex.Matches(routes, @"(?:GET|POST) ([\w/]+)").Select(match => match.Groups[1].Value));
        foreach (var (route,
            schema) in new[] { ("status", "Status"), ("checkpoint", "Checkpoint"), ("commits?limit=1", "Commit") })
        {
            Assert.Equal(
                NamesIn(api.GetProperty("components").GetProperty("schemas").GetProperty(schema).GetProperty("properties")),
                NamesIn(JsonElement.Parse(await cluster.Http.GetStringAsync(cluster.Url(0, route)))));
        }

        var checkpoint = JsonElement.Parse(await cluster.Http.GetStringAsync(cluster.Url(0, "checkpoint")));
        byte[] Hex(string name) => Convert.FromHexString(checkpoint.GetProperty(name).GetString());
        byte[] signed = [.. "angelfish"u8, .. Hex("chain_id"), 4,
            .. BitConverter.GetBytes(checkpoint.GetProperty("index").GetInt64()), .. Hex("chain_hash")];
        var verifier = new BatchVerifier(
            [.. CommitteeFile.Load(Path.Combine(cluster.Directory, "committee.json")).Members.Select(each => each.SigningKey)]);
        Assert.True(Signature.TryDecompress(Hex("signature"), out var signature));
        verifier.AddClaim(signature);
        verifier.AddSigners(
            new MessageHasher().Hash(signed),
            [(ulong)checkpoint.GetProperty("signers").EnumerateArray().Sum(id => 1 << id.GetInt32())]);
        verifier.Verify();
        Assert.True(verifier.IsValid(0));
    }

    [Fact]
    public async Task The_metrics_count_what_happened_and_have_all_that_the_alerts_and_the_dashboard_name()
    {
        using var cluster = await TestCluster.Started(2);
        await cluster.Submit(0, [[1], [2], [3]]);
        string metrics = await cluster.Http.GetStringAsync(cluster.Url(0, "../metrics"));
        Assert.All(
            ["committed_transactions_total 3", "commit_latency_seconds_count 3", "peer_up{peer=\"1\"} 1"],
            (string line) => Assert.Contains($"\nangelfish_{line}\n", metrics));
        Assert.All(metrics.Trim().Split('\n'), line => Assert.Matches("^(# (HELP|TYPE) )?angelfish_", line));
        Assert.All(
            Regex.Matches(File.ReadAllText("alerts.yml") + File.ReadAllText("dashboard.json"), @"angelfish_\w+"),
            name => Assert.Matches($"\n{name.Value}[ {{]", metrics));
    }

    [SkippableFact]
    public async Task Promtool_accepts_the_metrics_and_the_rules()
    {
        Needs.Program("promtool");
        using var cluster = await TestCluster.Started(2);
        using Cli metrics = new("promtool", (IEnumerable<string>)["check", "metrics"]),
        rules = new("promtool", (IEnumerable<string>)["check", "rules", "alerts.yml"]);
        Assert.True(
            (await metrics.Finish(await cluster.Http.GetByteArrayAsync(cluster.Url(0, "../metrics")))).Code == 0, metrics.Errors);
        Assert.True((await rules.Finish()).Code == 0, rules.Errors);
    }

    [Fact]
    public async Task A_validator_tells_systemd_when_it_is_ready_and_can_log_JSON()
    {
        using var cluster = await TestCluster.Init(1);
        using var manager = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        string path = Path.Combine(cluster.Directory, "notify"), odd = Path.Combine(cluster.Directory, "a\"b\\c\nd");
        manager.Bind(new UnixDomainSocketEndPoint(path));
        Directory.Move(cluster.NodeDirectory(0), odd);
        string[] run = ["run", "--dir", odd, "--log-format", "json", "--stop-with-input"];
        using var first = new Cli("env", (IEnumerable<string>)[$"NOTIFY_SOCKET={path}", Cli.Binary, .. run]);
        var said = new byte[100];
        Assert.Equal("READY=1"u8.ToArray(), said[..await manager.ReceiveAsync(said).WaitAsync(Wait.Limit)]);
        await cluster.Submit(0, [[1]]);

        using var second = new Cli(run);
        Assert.Equal(1, (await second.Exit()).Code);
        Assert.Contains("a\"b\\c?d", JsonElement.Parse(second.Errors).GetProperty("message").GetString());
        await first.Finish();
        Assert.All(
            first.Errors.Trim().Split('\n'),
            line => Assert.Equal(["time", "level", "message"], NamesIn(JsonElement.Parse(line))));
    }

    [Fact]
    public async Task Every_command_has_help_with_an_example_and_the_version_names_the_build()
    {
        async Task Check(params string[] command)
        {
            string help = await Cli.Succeeds([.. command, "--help"]);
            Assert.True(command.Length == 0 || help.Contains($"Example: angelfish {string.Join(' ', command)}"), help);
            foreach (Match sub in Regex.Matches(help.Split("Commands:").ElementAtOrDefault(1) ?? "", @"(?m)^  ([a-z]+)"))
                await Check([.. command, sub.Groups[1].Value]);
        }

        await Check();
        Assert.Matches(@"^angelfish \d+\.\d+\.\d+, commit \w+, instruction set \S", await Cli.Succeeds("--version"));
    }

    private static IEnumerable<string> NamesIn(JsonElement json) => json.EnumerateObject().Select(property => property.Name);

    private static async Task<int> CodeOf(TestCluster cluster, string route) =>
        (int)(await cluster.Http.GetAsync(cluster.Url(0, route))).StatusCode;
}
