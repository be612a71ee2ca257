using System.Text.Json;
using Angelfish.Node;

namespace Angelfish.Tests;

/// <summary>Settings from ANGELFISH_ variables.</summary>
[Collection(nameof(RealProcesses))]
public class VariableTests
{
    [Fact]
    public void Every_setting_has_a_variable_which_a_bad_value_names() => Assert.All(NodeSettings.All, setting =>
    {
        string name = "ANGELFISH_" + setting.Key.ToUpperInvariant();
        Assert.StartsWith(name, Assert.Throws<FormatException>(() => Of($"{name}=\0").ApplyTo(new NodeSettings())).Message);
    });

    [Fact]
    public void An_empty_variable_is_not_set_and_a_switch_may_be_a_digit()
    {
        var settings = Of("ANGELFISH_RETENTION=", "ANGELFISH_SPIN=1", "ANGELFISH_UDP_OFFLOAD=off")
            .ApplyTo(new NodeSettings { RetentionBytes = 1 << 20 });
        Assert.Equal((1 << 20, true, false), (settings.RetentionBytes, settings.Spins, settings.UdpOffload));
    }

    [Fact]
    public void Those_of_the_build_and_of_Kubernetes_pass_in_silence() => Assert.Empty(Of(
        "ANGELFISH_ISA=native", "ANGELFISH_FLAGS=--spin", "ANGELFISH_PORT=tcp://10.0.0.1:7001", "ANGELFISH_SERVICE_HOST=10.0.0.1",
        "ANGELFISH_SERVICE_PORT_HTTP=7002", "ANGELFISH_PORT_7000_UDP_ADDR=10.0.0.1", "ANGELFISH_NODE_0_PORT=udp://10.0.0.1:7000",
        "ANGELFISH_HTTP_SERVICE_PORT=7002", "ANGELFISH_TIMEOUT=1s", "PATH=/bin").Warnings);

    [Theory]
    [InlineData("ANGELFISH_TIMEUOT", "; did you mean ANGELFISH_TIMEOUT?")]
    [InlineData("angelfish_log_level", "; did you mean ANGELFISH_LOG_LEVEL?")]
    [InlineData("ANGELFISH_HTTP_PORT", "")]
    public void A_misspelt_one_gets_a_warning(string name, string question) =>
        Assert.Equal([$"{name} is not a setting, and is ignored{question}"], Of($"{name}=8080").Warnings);

    [Fact]
    public async Task They_rank_between_the_file_and_the_flags_and_lead_the_other_commands_to_the_node()
    {
        using var cluster = await TestCluster.Init(1);
        int port = FreePorts.Take(2);
        string script = $"ANGELFISH_CLIENT_LISTEN=127.0.0.1:{port} ANGELFISH_HTTP_LISTEN=127.0.0.1:{port + 1} " +
            $"ANGELFISH_LOG_FORMAT=json ANGELFISH_LIGNER=1 exec \"$@\" --dir '{cluster.NodeDirectory(0)}'";
        using var node = Cli.Shell(script, "run", "--log-format", "text");
        await Wait.Until(() => node.HasExited || node.Errors.Contains(" is running "), () => node.Errors);
        Assert.Contains($"clients 127.0.0.1:{port}, HTTP 127.0.0.1:{port + 1}", node.Errors);
        Assert.Contains(" warn ANGELFISH_LIGNER is not a setting", node.Errors);
        await Cli.Succeeds(Cli.Shell(script, "submit", "hello"));
        Assert.Matches("committed_transactions +1\n", await Cli.Succeeds(Cli.Shell(script, "status")));
        Assert.Matches("committed_transactions +1\n", await Cli.Succeeds("status", "--to", $"0.0.0.0:{port + 1}"));
        await Cli.Fails("ANGELFISH_TIMEOUT in the environment: expected", Cli.Shell("ANGELFISH_TIMEOUT=soon " + script, "run"));
    }

    [Fact]
    public async Task Bench_keeps_them_from_its_validators_and_says_so()
    {
        using var directory = new TemporaryDirectory();
        using var bench = Cli.Shell(
            "ANGELFISH_VALIDATOR=9 ANGELFISH_PROPOSE=never exec \"$@\"", "bench", "--nodes", "1", "--rate", "50", "--warm-up",
            "0", "--duration", "0.2", "--dir", directory.Path, "--json");
        var (code, output) = await bench.Finish();
        Assert.True(code == 0 && JsonElement.Parse(output).GetProperty("logs_agree").GetBoolean(), bench.Errors);
        Assert.Contains("does not read ANGELFISH_PROPOSE; give --propose", bench.Errors);
    }

    private static SettingVariables Of(params string[] variables) =>
        new(variables.Select(each => each.Split('=', 2)).ToDictionary(pair => pair[0], pair => pair[1]));
}
