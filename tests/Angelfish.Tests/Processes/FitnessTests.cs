using System.Text.Json.Nodes;
using Angelfish.Chaos;

namespace Angelfish.Tests;

/// <summary>No test here sends a transaction before it asks, so each also shows that an idle validator knows.</summary>
[Collection(nameof(RealProcesses))]
public class FitnessTests
{
    private static readonly string[] Quick = ["--timeout", "200ms"];

    /// <summary>
    /// Validators 0 and 1 are a quorum, and 3 follows them through 0. Member 2 echoes nothing, but makes its links a quorum.
    /// </summary>
    [Fact]
    public async Task A_validator_that_follows_is_unfit_while_its_own_vertices_cannot_be_certified()
    {
        using var cluster = await TestCluster.Init(4, null, "--stakes", "5,3,2,1");
        await cluster.Start([0], Quick);
        await cluster.Start([1], [.. Quick, .. CutOffFrom(cluster, 3)]);
        await cluster.Start([3], [.. Quick, .. CutOffFrom(cluster, 1)]);
        await Until(cluster, 3, "503 .*its own transactions cannot commit; waiting for links to validators 1, 2,");
        await Until(cluster, 0, "200 ");

        using (new HostileMember(cluster.NodeDirectory(2), "far-rounds"))
            await Until(cluster, 3, "503 .*its own transactions cannot commit; waiting for echoes of its own vertex.* 1, 2");

        await cluster.Stop(1, 15);
        await cluster.Start([1, 2], Quick);
        await Until(cluster, 3, "200 ");
        Assert.True(await cluster.Is(3, "healthy"));
    }

    [SkippableFact]
    public async Task A_slow_or_hung_disk_is_blamed_on_the_disk_and_leaves_the_others_fit()
    {
        Needs.Program("cc");
        using var cluster = await TestCluster.Init(4);
        var disk = new Chaos.SlowDisk(cluster.Directory);
        string[] launcher = await disk.LauncherAsync(Cli.Binary);
        using var patient = new Cli(
            launcher[0], launcher.Skip(1).Concat(["run", "--dir", cluster.NodeDirectory(3), "--stop-with-input", .. Quick]));
        await cluster.Start([0, 1, 2], Quick);
        await Wait.Until(() => patient.Errors.Contains(" is running "), () => patient.Errors);
        await Until(cluster, 3, "200 ");

        disk.SetDelay(TimeSpan.FromSeconds(1.2));
        await Until(cluster, 3, "503 .*its disk is too slow; waiting for its own disk");
        disk.SetDelay(TimeSpan.FromHours(1));
        await Until(cluster, 3, "503 .*its disk hangs; waiting for its own disk");
        Assert.StartsWith("its own disk", (await cluster.Status(3)).GetProperty("waiting_for").GetString());
        await Until(cluster, 0, "200 ");

        disk.SetDelay(TimeSpan.Zero);
        await cluster.Submit(3, [[1]]);
        await Until(cluster, 3, "200 ");
    }

    /// <summary>The flags for a committee file in which nothing listens at that member's address.</summary>
    private static string[] CutOffFrom(TestCluster cluster, int member)
    {
        var committee = JsonNode.Parse(File.ReadAllText(Path.Combine(cluster.Directory, "committee.json")));
        committee["members"][member]["address"] = $"127.0.0.1:{FreePorts.Take(1)}";
        string path = Path.Combine(cluster.Directory, $"without-{member}.json");
        File.WriteAllText(path, committee.ToJsonString());
        return ["--committee", path];
    }

    private static Task Until(TestCluster cluster, int node, string pattern)
    {
        string answer = "";
        return Wait.Until(
            async () =>
            {
                using var response = await cluster.Http.GetAsync(cluster.Url(node, "../healthz"));
                answer = $"{(int)response.StatusCode} {await response.Content.ReadAsStringAsync()}";
                return System.Text.RegularExpressions.Regex.IsMatch(answer, $"^{pattern}");
            },
            () => answer + cluster.Logs());
    }
}
