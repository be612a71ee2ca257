using System.Text.Json;
using System.Text.Json.Nodes;

namespace Angelfish.Chaos;

/// <summary>A released committee under load, whose members go over to the present binary one at a time.</summary>
internal static class Upgrade
{
    private const int CommitsPerStep = 100;

    public static async Task<string> RunAsync(string binary, int basePort, string released) =>
        $"{await UpgradeAsync(binary, basePort, released)}\n{await FollowParcelsAsync(binary, basePort, released)}";

    /// <summary>The released client reads only version 1 of the committee file, which has the same chain id.</summary>
    private static async Task<string> FollowParcelsAsync(string binary, int basePort, string released)
    {
        using var cluster = new Cluster(binary, basePort);
        await cluster.InitAsync(garbageDepth: 16);
        JsonNode file = JsonNode.Parse(await File.ReadAllTextAsync(Path.Combine(cluster.Root, "committee.json")))!;
        file["version"] = 1;
        await File.WriteAllTextAsync(Path.Combine(cluster.Root, "first.json"), file.ToJsonString());
        using var clients = new Clients(cluster, [8, 100, 512, 3000]);
        await AdvanceAsync(cluster, Cluster.All);
        foreach (int node in Cluster.All)
            await UseReleasedClientAsync(cluster, clients.Ledger, released, node, "first.json", commitsBefore: CommitsPerStep);
        long byParcel = (await cluster.StatusAsync(0))["transactions_by_parcel"];
        await clients.FinishAsync();
        return byParcel > 0
            ? $"the released client follows and verifies a new committee, where one member sent {byParcel} transactions by parcel"
            : throw new InvalidOperationException("the new committee has not used parcels");
    }

    private static async Task<string> UpgradeAsync(string binary, int basePort, string released)
    {
        using var cluster = new Cluster(released, basePort, "--segment-bytes", "1MiB");
        await cluster.InitAsync(garbageDepth: 16);
        using var clients = new Clients(cluster, [8, 100, 100, 512, 512, 3000]);
        await AdvanceAsync(cluster, Cluster.All);
        foreach (int node in Cluster.All)
        {
            // The others need all three to commit, so each mixed quorum is tried. The one that returns has to catch up.
            await (node % 2 == 0 ? cluster.StopAsync(node) : cluster.KillAsync(node));
            await AdvanceAsync(cluster, [.. Cluster.All.Where(other => other != node)]);
            cluster.StartWith(node, [binary]);
            await AdvanceAsync(cluster, Cluster.All);
            await UseReleasedClientAsync(cluster, clients.Ledger, released, node, "committee.json", commitsBefore: 0);
            Console.WriteLine($"validator {node} is upgraded, and serves the released client");
        }

        await ChangeVersionAsync(cluster, binary);
        await UseReleasedClientAsync(cluster, clients.Ledger, released, 0, committee: null, commitsBefore: 4 * CommitsPerStep);
        Console.WriteLine("the committee has changed to version 2 with parcels, and the released client follows it there");
        await clients.FinishAsync();
        await cluster.KillAsync(Cluster.All);
        await Task.WhenAll(
            Cluster.All.Select(node => Child.RunAsync(binary, "log", "verify", "--dir", cluster.NodeDirectory(node))));
        return $"{Cluster.Size} upgrades: all {clients.Receipts} receipts hold at every node";
    }

    private static async Task ChangeVersionAsync(Cluster cluster, string binary)
    {
        string next = Path.Combine(cluster.Root, "next.json");
        await Child.RunAsync(
            binary, "committee", "next", "--dir", cluster.NodeDirectory(0), "--protocol-version", "2", "--out", next);
        foreach (int node in Cluster.All)
            await Child.RunAsync(binary, "committee", "prepare", "--dir", cluster.NodeDirectory(node), next);
        await cluster.WaitAsync(
            "parcels", Cluster.All, status => status["protocol_version"] == 2 && status["transactions_by_parcel"] > 0);
    }

    private static async Task AdvanceAsync(Cluster cluster, int[] nodes)
    {
        await cluster.WaitAsync("all to answer", nodes, _ => true);
        long goal = (await Task.WhenAll(nodes.Select(cluster.StatusAsync))).Max(each => each["commit_index"]) + CommitsPerStep;
        await cluster.WaitAsync($"commit {goal}", nodes, status => status["commit_index"] >= goal);
    }

    /// <summary>The released commands are built on the released library. They verify if they are given a committee.</summary>
    private static async Task UseReleasedClientAsync(
        Cluster cluster, Ledger ledger, string released, int node, string? committee, int commitsBefore)
    {
        byte[] transaction = ledger.NewTransaction(32, out long number);
        JsonElement answer = (await RunAsync("submit", "--format", "hex", Convert.ToHexString(transaction)))
            .GetProperty("receipts")[0];
        var receipt = new Receipt(answer.GetProperty("commit").GetInt64(), answer.GetProperty("position").GetInt64());
        ledger.OnReceipt(receipt, number);
        string[][] ways = committee is null ? [[]] : [[], ["--verify", "--committee", Path.Combine(cluster.Root, committee)]];
        foreach (string[] flags in ways)
        {
            JsonElement commit = await RunAsync(
                ["tail", "--from", $"{receipt.Commit - commitsBefore}", "--limit", $"{commitsBefore + 1}", .. flags]);
            ledger.OnOutput(
                node, receipt.Commit, Convert.ToHexString(Convert.FromHexString($"{commit.GetProperty("chain_hash")}")),
                [.. commit.GetProperty("transactions").EnumerateArray().Select(each => each.GetBytesFromBase64())]);
        }

        async Task<JsonElement> RunAsync(params string[] command) => JsonElement.Parse((await Child.RunAsync(
            "timeout", ["--signal=KILL", "60", released, .. command, "--to", $"{cluster.ClientPort(node)}", "--json"]))
            .Split('\n', StringSplitOptions.RemoveEmptyEntries)[^1]);
    }
}
