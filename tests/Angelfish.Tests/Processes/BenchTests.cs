namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class BenchTests
{
    [Theory]
    [InlineData("--nodes 4 --rate 2000 --duration 4 --gc-depth 64")]
    [InlineData("--nodes 4 --rate max --size 64 --duration 1 --warm-up 1")]
    [InlineData("--nodes 7 --leaders 3 --crashed 2 --propose-rate 0.6 --rate 2000 --duration 3 --warm-up 3")]
    public async Task After_warm_up_the_loops_allocate_nothing_under_load(string flags)
    {
        using var directory = new TemporaryDirectory();
        var result = await Cli.Json(["bench", "--dir", directory.Path, .. flags.Split(' ')]);
        Assert.Equal(0, result.GetProperty("loop_allocated_bytes").GetInt64());
        Assert.True(result.GetProperty("logs_agree").GetBoolean());
        Assert.All(
            ["committed_tx", "tx_per_second", "rounds_per_second", "node_cpu_seconds", "peak_rss_bytes"],
            (string name) => Assert.True(result.GetProperty(name).GetDouble() > 0, name));
        Assert.All(
            ["mean", "p50", "p99"],
            (string name) => Assert.True(result.GetProperty("latency_ms").GetProperty(name).GetDouble() > 0, name));
        Assert.Empty(Directory.GetFileSystemEntries(directory.Path));
    }

    [SkippableTheory]
    [InlineData("max", "vertices")]
    [InlineData("2000", "adaptive")]
    public async Task Eight_loops_of_one_validator_all_work_and_allocate_nothing(string rate, string propose)
    {
        Needs.Steering();
        using TemporaryDirectory directory = new(), disk = new();
        var result = await Cli.Json(
            "bench", "--dir", directory.Path, "--log-dirs", disk.Path, "--nodes", "7", "--validator-cores", AllowedCores.For(8),
            "--rate", rate, "--propose", propose, "--duration", "2", "--warm-up", "3");
        Assert.Equal(0, result.GetProperty("loop_allocated_bytes").GetInt64());
        var loops = result.GetProperty("loops").EnumerateArray().ToLookup(loop => loop.GetProperty("validator").GetInt32());
        Assert.Equal([8, 1, 1, 1, 1, 1, 1], loops.Select(each => each.Count()));
        Assert.All(loops[0], loop => Assert.InRange(loop.GetProperty("busy_share").GetDouble(), double.Epsilon, 1));
        Assert.Empty(Directory.GetFileSystemEntries(disk.Path));
    }

    [Fact]
    public async Task The_result_says_what_was_run_and_what_bounded_it()
    {
        using var directory = new TemporaryDirectory();
        var result = await Cli.Json(
            "bench", "--dir", directory.Path, "--rate", "50", "--duration", "2", "--warm-up", "1", "--max-datagram-bytes", "1200",
            "--programs", Cli.Binary);
        string Text(string name) => $"{result.GetProperty(name)}";
        Assert.Contains(Text("version"), await Cli.Succeeds("--version"));
        Assert.Equal(("1200", "load"), (Text("datagram_bytes"), Text("bound")));
        Assert.Equal(new Runtime.Processors().Model, Text("processor"));
        Assert.Equal("1200", result.GetProperty("settings").GetProperty("max_datagram_bytes").GetString());
        var latency = result.GetProperty("latency_ms");
        Assert.True(latency.GetProperty("p999").GetDouble() >= latency.GetProperty("p99").GetDouble());
    }

    [Fact]
    public async Task A_delayed_network_shows_in_the_latency_and_the_report_needs_no_other_file()
    {
        using var directory = new TemporaryDirectory();
        File.WriteAllText(directory["pings.csv"], "100");
        var result = await Cli.Json(
            "bench", "--rate", "100", "--duration", "2", "--warm-up", "1", "--network", directory["pings.csv"], "--floor",
            "--scrape",
            "--html", directory["report.html"]);
        Assert.True(result.GetProperty("latency_ms").GetProperty("p50").GetDouble() >= 150);
        Assert.True(result.GetProperty("floor_us_per_tx").GetDouble() > 0);
        string page = File.ReadAllText(directory["report.html"]);
        Assert.Equal(3, page.Split("<polyline").Length - 1);
        Assert.DoesNotMatch("src=|href=", page);
    }

    [Fact]
    public async Task An_interrupted_bench_takes_its_validators_and_files_with_it()
    {
        using var directory = new TemporaryDirectory();
        using var bench = new Cli("bench", "--dir", directory.Path, "--rate", "10", "--duration", "600");
        int[] Children() => [.. ChildrenOf(bench.Id)];
        await Wait.Until(() => Children().Length == 4, () => bench.Errors);
        int[] validators = Children();
        bench.Signal(15);
        Assert.Equal(130, (await bench.Exit()).Code);
        Assert.DoesNotContain(validators, id => Directory.Exists($"/proc/{id}"));
        Assert.Empty(Directory.GetFileSystemEntries(directory.Path));
    }

    [Fact]
    public async Task Bench_says_why_it_cannot_run()
    {
        await Cli.Fails("2 of 4 validators are no quorum", "bench", "--crashed", "2");
        await Cli.Fails("--size: expected a size from 1 to 1048576", "bench", "--size", "0");
        await Cli.Fails("--durability: expected fsync or os", "bench", "--durability", "none");
        await Cli.Fails("core 1000 does not exist", "bench", "--cores", "1000");
        await Cli.Fails("has 3 entries, and only 2 validators run", "bench", "--nodes", "2", "--validator-cores", "0/0/0");
        await Cli.Fails("there is no directory '/nowhere'", "bench", "--log-dirs", "/nowhere");
        await Cli.Fails("from 1200 to 8952", "bench", "--max-datagram-bytes", "9000");
    }

    [Fact]
    public async Task Load_sends_its_rate_and_counts_a_stall_against_every_transaction_that_was_due()
    {
        using var cluster = await TestCluster.Started(1);
        var loading = Cli.Json(
            "load", "--to", $"{cluster.ClientPort(0)},{cluster.ClientPort(0)}", "--rate", "100", "--size", "100", "--duration",
            "4");
        await Wait.Until(async () => await cluster.Status(0, "committed_transactions") > 0);
        cluster[0].Signal(19);
        await Task.Delay(5000);
        cluster[0].Signal(18);
        var result = await loading;
        Assert.Equal((400, 400), (result.GetProperty("sent_tx").GetInt32(), result.GetProperty("committed_tx").GetInt32()));
        Assert.Equal(400, await cluster.Status(0, "committed_transactions"));
        Assert.True(result.GetProperty("latency_ms").GetProperty("p50").GetDouble() > 1000);
    }

    private static IEnumerable<int> ChildrenOf(int parent) =>
        System.Diagnostics.Process.GetProcessesByName("angelfish").Select(process => process.Id)
            .Where(id => File.ReadAllText($"/proc/{id}/status").Contains($"\nPPid:\t{parent}\n"));
}
