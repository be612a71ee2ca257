namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ParcelProcessTests
{
    [Fact]
    public async Task Parcels_show_in_the_status_the_metrics_and_the_log_and_a_follower_verifies_them()
    {
        using var cluster = await TestCluster.Init(4, null, "--gc-depth", "8");
        await cluster.Start([0, 1, 2]);
        await cluster.Start([3], "--propose", "vertices");
        await cluster.SubmitUntil(0, 300, async () => await cluster.Status(0, "transactions_by_parcel") >= 20);
        await cluster.Submit(3, [[1], [2]]);
        await cluster.AssertReceiptsAreTheWholeLog();

        Assert.Equal(2, await cluster.Status(0, "protocol_version"));
        Assert.Equal(
            (0, 2), (await cluster.Status(3, "transactions_by_parcel"), await cluster.Status(3, "transactions_by_vertex")));
        Assert.Equal("setting", (await cluster.Status(3)).GetProperty("fallback").GetString());
        string metrics = await cluster.Http.GetStringAsync(cluster.Url(3, "../metrics"));
        Assert.Contains("angelfish_fallback{reason=\"setting\"} 1", metrics);
        Assert.Contains("angelfish_fallback{reason=\"none\"} 0", metrics);

        long commits = await cluster.Status(1, "commit_index"), transactions = await cluster.Status(1, "committed_transactions");
        string followed = await Cli.Succeeds(
            "tail", "--to", $"{cluster.ClientPort(1)}", "--json", "--limit", $"{commits}", "--verify", "--committee",
            Path.Combine(cluster.Directory, "committee.json"));
        Assert.Equal(transactions, followed.Split('\n', StringSplitOptions.RemoveEmptyEntries).Sum(
            line => System.Text.Json.JsonElement.Parse(line).GetProperty("transactions").GetArrayLength()));

        await cluster.Stop(1, 15);
        await Cli.Succeeds("log", "verify", "--dir", cluster.NodeDirectory(1));
        string dump = await Cli.Succeeds("log", "dump", "--dir", cluster.NodeDirectory(1));
        Assert.Matches(@"parcel of round \d+ from validator 0, 1 transactions in 304 bytes, name [0-9a-f]{64}", dump);
        Assert.Matches(@"header of .* 1 parcels, digest", dump);
        Assert.Matches(@"commit \d+, .* 1 parcels, ", dump);
    }

    /// <summary>With so short a timeout the leaders' share for an origin is less than that parcel.</summary>
    [Fact]
    public async Task A_parcel_that_no_leader_carries_goes_in_a_vertex_and_every_receipt_holds()
    {
        using var cluster = await TestCluster.Init(4);
        cluster.EditCommittee(committee => committee["members"][3]["may_lead"] = false);
        await cluster.Start([0, 1, 2], "--timeout", "24ms");
        await cluster.Start([3]);
        await Wait.Until(
            async () =>
            {
                await cluster.Submit(3, [[1], new byte[220_000], [2]]);
                return await cluster.Status(3, "parcels_expired") > 0;
            },
            cluster.Logs);

        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.True(await cluster.Status(3, "transactions_by_vertex") > 0);
    }

    [Fact]
    public async Task A_version_may_be_chosen_until_the_first_run_and_members_that_differ_in_it_say_so()
    {
        using var cluster = await TestCluster.Init(4);
        await cluster.Start([3]);
        cluster.EditCommittee(committee => committee["version"] = 1);
        await cluster.Start([0, 1, 2]);
        await cluster.Submit(0, [[1]]);
        await Wait.Until(() => cluster.Running.All(node => cluster[node].Errors.Contains("the same \"version\"")), cluster.Logs);

        Assert.Equal("version", (await cluster.Status(0)).GetProperty("fallback").GetString());
        Assert.Equal((2, 0), (await cluster.Status(0, "peers_connected"), await cluster.Status(3, "peers_connected")));
        await cluster.Stop(3, 15);
        await Cli.Fails("was written under version 2 of the protocol", "run", "--dir", cluster.NodeDirectory(3));
        cluster.EditCommittee(committee => committee["version"] = 3);
        await Cli.Fails("it has version 3, and this release reads up to 2", "run", "--dir", cluster.NodeDirectory(3));
    }
}
