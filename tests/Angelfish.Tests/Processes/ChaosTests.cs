using Angelfish.Chaos;
using Angelfish.Client;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ChaosTests
{
    [SkippableTheory]
    [InlineData("ngtcp2", 40)]
    [InlineData("msquic", 20)]
    [InlineData("msquic,ngtcp2", 20)]
    public async Task Receipts_hold_through_kills_and_stops(string transports, int kills)
    {
        if (transports != "ngtcp2")
            Needs.MsQuic();
        Assert.Contains(
            "receipts hold", await Kills.RunAsync(Cli.Binary, FreePorts.Take(12), kills, seed: 1, "--transport", transports));
    }

    [SkippableFact]
    public async Task Receipts_hold_through_kills_and_stops_with_eight_loops()
    {
        Needs.Steering();
        Assert.Contains(
            "receipts hold", await Kills.RunAsync(Cli.Binary, FreePorts.Take(12), 25, seed: 2, "--cores", AllowedCores.For(8)));
    }

    [SkippableFact]
    public async Task Receipts_hold_through_partitions_and_packet_loss()
    {
        await Needs.Namespace("--net", "nft", "list ruleset");
        Assert.Contains("receipts hold", await InNewNetwork("partitions", "3", "1"));
    }

    [SkippableFact]
    public async Task No_event_of_networks_and_hosts_leaves_a_validator_stuck()
    {
        await Needs.Namespace("--net", "sh", "-c", "nft list ruleset && ip link add one type veth && unshare --mount true");
        Assert.Contains("no validator stuck", await InNewNetwork("hosts", "9", "1"));
    }

    [SkippableFact]
    public async Task An_application_counts_exactly_while_nodes_are_killed_frozen_cut_off_and_drained()
    {
        await Needs.Namespace("--net", "nft", "list ruleset");
        Assert.Contains("every replica has counted exactly 100000", await InNewNetwork("counter", "100000", "4"));
    }

    [Fact]
    public async Task Receipts_hold_while_four_become_seven_and_then_four_others_with_kills() =>
        Assert.Contains("receipts hold", await Changes.RunAsync(Cli.Binary, FreePorts.Take(24), count: 4, seed: 1, rate: 2000));

    [SkippableFact]
    public async Task Members_that_stay_through_changes_miss_no_receipt_with_six_loops()
    {
        Needs.Steering();
        Assert.Contains(
            "receipts hold",
            await Changes.RunAsync(Cli.Binary, FreePorts.Take(24), count: 4, seed: 0, rate: 500, "--cores", AllowedCores.For(6)));
    }

    [Theory]
    [InlineData("a receipt for another", "does not name")]
    [InlineData("twice", "already ordered")]
    [InlineData("a fork", "not what was output before")]
    [InlineData("a changed byte", "nobody sent")]
    public void The_checker_sees(string breach, string report)
    {
        var ledger = new Ledger();
        byte[] first = ledger.NewTransaction(20, out long one), second = ledger.NewTransaction(20, out _);
        ledger.OnOutput(0, 1, "A", [first, second]);
        ledger.OnReceipt(new Receipt(1, 0), one);
        ledger.CheckReceipts();
        Action run = breach switch
        {
            "twice" => () => ledger.OnOutput(0, 2, "B", [first]),
            "a fork" => () => ledger.OnOutput(1, 1, "A", [second, first]),
            "a changed byte" => () => ledger.OnOutput(1, 1, "A", [[.. first[..^1], (byte)~first[^1]], second]),
            _ => () => ledger.OnReceipt(new Receipt(1, 1), one),
        };
        Assert.Contains(report, Assert.Throws<BreachException>(run + ledger.CheckReceipts).Message);
    }

    private static Task<string> InNewNetwork(params string[] scenario) => Child.RunAsync(
        "unshare", ["--net", "--map-root-user", "dotnet", typeof(Kills).Assembly.Location, Cli.Binary, "9000", .. scenario]);
}
