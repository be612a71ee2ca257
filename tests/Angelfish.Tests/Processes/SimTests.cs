using System.Text.Json;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class SimTests
{
    [Fact]
    public async Task One_seed_gives_one_trace_in_any_process()
    {
        async Task<string> Trace(int seed) =>
            (await Cli.Json("sim", "fuzz", "--seeds", $"{seed}..{seed}")).GetProperty("trace").GetString();
        var run = new FuzzRun(7);
        run.Run();
        Assert.Equal([$"{run.Trace()}", $"{run.Trace()}"], [await Trace(7), await Trace(7)]);
        Assert.NotEqual($"{run.Trace()}", await Trace(8));
    }

    [Fact]
    public async Task Seeds_pass_with_real_signatures()
    {
        var result = await Cli.Json("sim", "fuzz", "--seeds", "1..20", "--real-signatures");
        Assert.Equal((20, 0), (result.GetProperty("passed").GetInt32(), result.GetProperty("failed").GetInt32()));
    }

    [Fact]
    public async Task A_uniform_network_from_a_file_gives_the_rounds_that_its_delay_implies()
    {
        using var directory = new TemporaryDirectory();
        File.WriteAllText(directory["pings.csv"], "100\r\n", System.Text.Encoding.Unicode);
        var result = await Cli.Json(
            "sim", "--nodes", "4", "--network", directory["pings.csv"], "--leaders", "4", "--linger", "100", "--early-vote",
            "true");
        double Figure(string name) => result.GetProperty(name).GetDouble();
        Assert.Equal(
            (100, 150, 150, 40),
            (Figure("round_ms"), Figure("vertex_latency_ms"), Figure("end_to_end_latency_ms"), Figure("tx_per_second")));
        Assert.True(Figure("bytes_per_round") > 0 && result.GetProperty("logs_agree").GetBoolean());
    }

    [Fact]
    public async Task Time_passes_where_half_of_the_validators_have_no_delay_between_them()
    {
        using var directory = new TemporaryDirectory();
        File.WriteAllText(directory["pings.csv"], "0,100\n100,0\n");
        var result = await Cli.Json("sim", "--nodes", "4", "--network", directory["pings.csv"], "--duration", "2");
        Assert.InRange(result.GetProperty("round_ms").GetDouble(), 50, 200);
    }

    [Fact]
    public async Task The_papers_evaluation_writes_a_table_and_a_plot_for_each_figure()
    {
        using var directory = new TemporaryDirectory();
        await Cli.Succeeds("sim", "paper", "--nodes", "5", "--duration", "1", "--out", directory.Path);
        foreach (string figure in new[] { "propose-rate", "votes", "leaders", "slow", "crashed", "parents", "bytes" })
        {
            var rules = File.ReadLines(directory[figure + ".csv"]).Skip(1).Select(row => row.Split(',')[0]);
            Assert.Equal(["the paper's rules", "our defaults"], rules.Distinct());
            var plot = System.Xml.Linq.XElement.Load(directory[figure + ".svg"]);
            Assert.Contains("(simulated)", plot.Value);
            Assert.Contains(plot.Descendants(), line => line.Attribute("points")?.Value.Contains(' ') == true);
        }
    }

    [Fact]
    public async Task A_late_leader_costs_the_honest_validators_some_latency_and_no_throughput()
    {
        string[] sim = ["sim", "--nodes", "4", "--rate", "3000"];
        var beside = await Cli.Json([.. sim, "--byzantine", "1", "--adversary", "late-leader"]);
        var (honest, down) = (await Cli.Json(sim), await Cli.Json([.. sim, "--crashed", "1"]));
        static double Latency(JsonElement result) => result.GetProperty("end_to_end_latency_ms").GetDouble();
        Assert.InRange(Latency(beside), 1.05 * Latency(honest), 3 * Latency(down));
        Assert.InRange(beside.GetProperty("tx_per_second").GetDouble(), 0.9 * 3000, 1.1 * 3000);
        Assert.True(beside.GetProperty("logs_agree").GetBoolean());
    }

    [Fact]
    public async Task The_table_of_adversaries_has_the_row_that_was_asked_for_and_a_column_for_each_network()
    {
        string table = await Cli.Succeeds("sim", "adversaries", "--adversary", "silent", "--nodes", "4");
        Assert.Collection(
            table.Split('\n').Where(line => line.StartsWith('|')),
            row => Assert.Equal("|  | 0.5 ms, 4 | 2 ms, 4 | gcp5, 4 |", row),
            row => Assert.Equal("|---|---|---|---|", row),
            row => Assert.Matches(@"^\| down \|( [\d.]+ ms \|){3}$", row),
            row => Assert.Matches(@"^\| `silent` \|( [\d.]+×, \d+% \|){3}$", row));
    }

    [Fact]
    public async Task Sim_says_what_is_wrong_with_an_adversary()
    {
        await Cli.Fails("--adversary: expected twins or ", "sim", "--nodes", "4", "--byzantine", "1", "--adversary", "gremlin");
        await Cli.Fails("--adversary is needed", "sim", "--nodes", "4", "--byzantine", "1");
        await Cli.Fails("--adversary needs --byzantine", "sim", "--nodes", "4", "--adversary", "silent");
        await Cli.Fails("no quorum", "sim", "--nodes", "4", "--byzantine", "2", "--adversary", "silent");
        await Cli.Fails("no quorum", "sim", "--nodes", "4", "--byzantine", "1", "--crashed", "1", "--adversary", "silent");
    }

    [Fact]
    public async Task Sim_says_why_it_cannot_run()
    {
        await Cli.Fails("neither gcp5 nor a file", "sim", "--network", "gcp6");
        await Cli.Fails("no quorum", "sim", "--nodes", "4", "--crashed", "2");
        await Cli.Fails("5 leaders per round", "sim", "--nodes", "4", "--leaders", "5");
        await Cli.Fails("--seeds: expected a whole number from 9", "sim", "fuzz", "--seeds", "9..1");
    }
}
