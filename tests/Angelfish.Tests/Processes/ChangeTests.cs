using System.Text.Json;
using System.Text.Json.Nodes;
using Angelfish.Client;
using Angelfish.Client.Verification;
using Angelfish.Node;

namespace Angelfish.Tests;

/// <summary>Changes of committee, as an operator makes them.</summary>
[Collection(nameof(RealProcesses))]
public class ChangeTests
{
    private const int Newcomer = 4;

    [Fact]
    public async Task A_member_that_is_dead_for_good_is_replaced_and_the_newcomer_carries_the_quorum()
    {
        using var cluster = await Start();
        await cluster.Submit(0, [[1]]);
        await cluster.Stop(3, signal: 9);
        string next = await Next(cluster, 0, "--remove", "3", "--add", await MakeNewcomer(cluster));
        await Prepare(cluster, next, 0, 1, 2);
        await Wait.Until(async () => await cluster.Status(0, "epoch") == 1, cluster.Logs);
        File.Copy(next, Path.Combine(cluster.NodeDirectory(Newcomer), "committee.json"));
        await cluster.Start([Newcomer]);
        await Reach(cluster, 1, Newcomer);

        await cluster.Stop(0, signal: 15);
        await cluster.Submit(Newcomer, [[2]]);
        await cluster.Submit(1, [[3]]);
        await cluster.AssertReceiptsAreTheWholeLog();
        await Cli.Succeeds(["log", "verify", "--dir", cluster.NodeDirectory(0)]);
    }

    [Fact]
    public async Task A_change_waits_for_its_joiner_says_so_and_can_be_withdrawn()
    {
        using var cluster = await Start();
        string next = await Next(cluster, 0, "--remove", "2,3", "--add", await MakeNewcomer(cluster));
        await Prepare(cluster, next, 0, 1, 2, 3);
        await Wait.Until(
            async () => (await cluster.Status(0)).GetProperty("change") is { ValueKind: JsonValueKind.Object } change
                && change.GetProperty("not_ready").GetRawText() == $"[\"127.0.0.1:{cluster.BasePort + (3 * Newcomer)}\"]",
            cluster.Logs);
        await cluster.Submit(3, [[1]]);

        Assert.All(await Prepare(cluster, "--withdraw", 0, 1, 2, 3), said => Assert.Contains("up to 4096 rounds", said));
        await Wait.Until(async () => (await cluster.Status(0)).GetProperty("change").ValueKind == JsonValueKind.Null);
        await cluster.Submit(2, [[2]]);
        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.Equal(0, await cluster.Status(0, "epoch"));
    }

    [Fact]
    public async Task A_file_that_must_be_certified_is_refused_until_the_chain_has_changed_to_it()
    {
        using var cluster = await Start();
        await cluster.Stop(3, signal: 9);
        string next = await Next(cluster, 0, "--stake", "0=2");
        string[] take = ["committee", "prepare", "--dir", cluster.NodeDirectory(3), "--certified"];
        await Cli.Fails("only proposes a committee for epoch 1", [.. take, next]);
        await Cli.Fails("cannot go with --withdraw", [.. take, "--withdraw"]);
        Assert.False(File.Exists(Path.Combine(cluster.NodeDirectory(3), "prepared.json")));

        string present = Path.Combine(cluster.Directory, "present.json");
        async Task<long> Fetch()
        {
            File.WriteAllText(present, await cluster.Http.GetStringAsync(cluster.Url(0, "committee")));
            return CommitteeFile.Load(present).Committee.Epoch;
        }

        Assert.Equal(0, await Fetch());
        await Prepare(cluster, next, 0, 1, 2);
        await Reach(cluster, 1, 0);
        Assert.Equal(1, await Fetch());
        Assert.StartsWith("Already certified", await Cli.Succeeds([.. take, present]));
    }

    [Fact]
    public async Task A_validator_does_not_agree_to_an_address_where_it_cannot_listen_and_outlives_the_change_to_it()
    {
        using var cluster = await Start();
        using var taken = new System.Net.Sockets.UdpClient(new System.Net.IPEndPoint(System.Net.IPAddress.Loopback, 0));
        await Prepare(cluster, await Next(cluster, 0, "--address", $"1={taken.Client.LocalEndPoint}"), 1);
        await Wait.Until(() => cluster[1].Errors.Contains("where we cannot listen"), cluster.Logs);
        await Prepare(cluster, Path.Combine(cluster.Directory, "epoch-1.json"), 0, 2, 3);
        await Reach(cluster, 1, 0, 1);
        await cluster.Submit(1, [[1]]);
        Assert.Contains("stays at its old address", cluster[1].Errors);
    }

    [Fact]
    public async Task A_repeated_key_and_a_bad_proof_of_possession_are_refused_by_name()
    {
        using var cluster = await TestCluster.Init(4);
        (string node, string member) = (cluster.NodeDirectory(0), await MakeNewcomer(cluster));
        string file = Path.Combine(cluster.Directory, "next.json");
        string[] next = ["committee", "next", "--dir", node, "--out", file, "--add", member];
        await Cli.Fails("member 5 is a duplicate of member 4", [.. next, "--add", member]);
        await Cli.Succeeds(next);
        var json = JsonNode.Parse(File.ReadAllText(file));
        json["members"][4]["proof_of_possession"] = json["members"][0]["proof_of_possession"].DeepClone();
        File.WriteAllText(file, json.ToJsonString());
        await Cli.Fails("member 4's proof of possession does not verify", "committee", "prepare", "--dir", node, file);
        Assert.False(File.Exists(Path.Combine(node, "prepared.json")));
    }

    [Fact]
    public async Task The_next_committee_says_who_may_fail()
    {
        using var cluster = await TestCluster.Init(4);
        int files = 0;
        Task<string> Summary(params string[] flags) => Cli.Succeeds(
            ["committee", "next", "--dir", cluster.NodeDirectory(0), "--out", $"{cluster.Directory}/{files++}.json", .. flags]);
        Assert.Contains("Of its 4 members, any 1 may fail.", await Summary("--leaders", "2"));
        Assert.Contains("Of its 3 members, none may fail.", await Summary("--remove", "3"));
        Assert.Contains(
            "Of its 4 members, validator 2 must not fail, since it has at least a third of the stake.",
            await Summary("--stake", "2=2"));
        Assert.Contains(
            "validators 0 and 2 must not fail, since each has", await Summary("--stake", "0=5", "--stake", "2=5"));
    }

    [Fact]
    public async Task Before_an_epochs_first_checkpoint_a_restarted_member_has_the_last_one_and_a_leaver_sees_nobody_behind()
    {
        using var cluster = await Start();
        await cluster.SubmitUntil(0, 8, async () => await cluster.Status(0, "checkpoint_index") > 0);
        string next = await Next(cluster, 0, "--remove", "3", "--gc-depth", "16384", "--checkpoint-interval", "16384");
        await Prepare(cluster, next, 0, 1, 2, 3);
        await Reach(cluster, 1, 0, 1, 2);
        await Wait.Until(async () => await cluster.Status(3, "epoch") == 1, cluster.Logs);
        Assert.Matches(
            @"(\n +[012]  (linked|SILENT for \d+ s) +- .*){3}\n +-  follows",
            await Cli.Succeeds("status", "--dir", cluster.NodeDirectory(3)));

        await cluster.Stop(0, signal: 15);
        await cluster.Start([0]);
        var checkpoint = JsonElement.Parse(await cluster.Http.GetStringAsync(cluster.Url(0, "checkpoint")));
        Assert.Equal(checkpoint.GetProperty("index").GetInt64(), await cluster.Status(0, "checkpoint_index"));
        Assert.Equal(0, checkpoint.GetProperty("epoch").GetInt32());
    }

    [Fact]
    public async Task A_validator_rotates_its_keys_in_place_and_starts_without_the_old_ones()
    {
        using var cluster = await Start();
        string home = cluster.NodeDirectory(1);
        await Cli.Succeeds(["keygen", "--rotate", "--dir", home]);
        await Prepare(cluster, await Next(cluster, 1, "--remove", "1", "--add", $"{home}/keys-1/member.json"), 0, 1, 2, 3);
        await Reach(cluster, 1, 0, 1, 2, 3);
        Assert.Equal(3, await cluster.Status(1, "validator"));

        await cluster.Stop(1, signal: 15);
        Array.ForEach(["signing.key", "link.key"], name => File.Delete(Path.Combine(home, name)));
        await cluster.Stop(0, signal: 15);
        await cluster.Start([1]);
        await cluster.Submit(1, [[1]]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_validator_that_was_down_while_its_keys_were_rotated_catches_up_without_the_old_ones()
    {
        using var cluster = await Start();
        string home = cluster.NodeDirectory(1);
        await cluster.Submit(1, [[1]]);
        await cluster.Stop(1, signal: 15);
        await Cli.Succeeds(["keygen", "--rotate", "--dir", home]);
        await Prepare(cluster, await Next(cluster, 0, "--remove", "1", "--add", $"{home}/keys-1/member.json"), 0, 1, 2, 3);
        await Reach(cluster, 1, 0, 2, 3);

        Array.ForEach(["signing.key", "link.key"], name => File.Delete(Path.Combine(home, name)));
        await cluster.Start([1]);
        await Reach(cluster, 1, 1);
        await cluster.Stop(0, signal: 15);
        await cluster.Submit(1, [[2]]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task A_validator_refuses_a_file_with_its_link_key_and_a_foreign_signing_key_and_outlives_the_change_to_it()
    {
        using var cluster = await Start();
        string member = await MakeNewcomer(cluster);
        var (mixed, own) = (JsonNode.Parse(File.ReadAllText(member)), CommitteeFile.Load($"{cluster.Directory}/committee.json"));
        (mixed["link_key"], mixed["address"]) = (Convert.ToHexStringLower(own.Members[1].LinkKey), $"{own.Members[1].Address}");
        File.WriteAllText(member, mixed.ToJsonString());
        string next = await Next(cluster, 0, "--remove", "1", "--add", member);
        await Prepare(cluster, next, 0, 2, 3);
        await Reach(cluster, 1, 0, 2, 3);
        await Wait.Until(() => cluster[1].Errors.Contains("lacks its signing key of epoch 1"), cluster.Logs);
        await cluster.Submit(0, [[1]]);
        await cluster.AssertReceiptsAreTheWholeLog();
        Assert.False(await cluster.Is(1, "healthy"));
        Assert.Contains("signing key", (await cluster.Status(1)).GetProperty("waiting_for").GetString());

        await Cli.Fails(
            "member 3 has only one of this node's two keys", "committee", "prepare", "--dir", cluster.NodeDirectory(1),
            await Next(cluster, 0, "--leaders", "2"));
    }

    [Fact]
    public async Task A_copy_of_a_log_is_put_back_after_a_change_and_recovered_and_every_log_is_sound()
    {
        using var cluster = await Start();
        (string log, string copy) = (cluster.LogDirectory(3), Path.Combine(cluster.Directory, "copy"));
        await cluster.Submit(3, [[1]]);
        await cluster.Stop(3, signal: 15);
        await Cli.Succeeds(new Cli("cp", ["-a", log, copy]));
        await cluster.Start([3]);
        await Prepare(cluster, await Next(cluster, 0, "--leaders", "2", "--gc-depth", "20"), 0, 1, 2, 3);
        await Reach(cluster, 1, 0, 1, 2, 3);
        await cluster.Submit(3, [[2]]);
        await cluster.Stop(3, signal: 9);
        Directory.Delete(log, recursive: true);
        Directory.Move(copy, log);

        await cluster.Start([3], "--recover");
        await cluster.SubmitUntil(0, 8, async () => await cluster.Status(3, "epoch") == 1 && !await cluster.Is(3, "recovering"));
        await cluster.Stop(0, signal: 15);
        await cluster.Submit(3, [[3]]);
        await cluster.AssertReceiptsHold();
        Assert.Equal(0, await cluster.Status(1, "equivocations"));
        await cluster.Stop(3, signal: 15);
        await Task.WhenAll(((int[])[0, 3]).Select(node => Cli.Succeeds(["log", "verify", "--dir", cluster.NodeDirectory(node)])));
    }

    [Fact]
    public async Task One_connection_a_sleeper_and_a_verifying_follower_go_through_three_changes()
    {
        using var cluster = await Start();
        using var submitter = new Submitter(await NodeConnection.OpenAsync(cluster.ClientPort(0), ClientMode.Submit, 0, default));
        await cluster.Stop(3, signal: 9);
        string[][] changes = [["--stake", "0=2"], ["--leaders", "2"], ["--gc-depth", "20"]];
        foreach ((int before, string[] flags) in changes.Index())
        {
            await Prepare(cluster, await Next(cluster, 0, flags), 0, 1, 2);
            await Reach(cluster, before + 1, 0, 1, 2);
            byte[] transaction = [(byte)before];
            cluster.Promise(await submitter.SubmitAsync(transaction).WaitAsync(Wait.Limit), transaction);
        }

        Assert.DoesNotMatch("link to validator [12] is down: it is stopping", cluster[0].Errors);
        await cluster.Start([3]);
        await Reach(cluster, 3, 3);
        await cluster.AssertReceiptsAreTheWholeLog();

        var options = new AngelfishClientOptions { Verifier = CommitteeVerifier.Load($"{cluster.Directory}/committee.json") };
        await using var client = AngelfishClient.Create([cluster.ClientPort(3).ToString()], options);
        Task<List<byte>> verified = client.FollowAsync(1).SelectMany(commit => commit.Transactions)
            .Select(transaction => transaction.Span[0]).Take(3).ToListAsync().AsTask();
        await cluster.SubmitUntil(0, 8, () => Task.FromResult(verified.IsCompleted));
        Assert.Equal([0, 1, 2], await verified);
    }

    private static async Task<TestCluster> Start()
    {
        var cluster = await TestCluster.Init(4, FreePorts.Take(3 * (Newcomer + 1)), "--gc-depth", "16");
        await cluster.Start([0, 1, 2, 3]);
        return cluster;
    }

    private static async Task<string> MakeNewcomer(TestCluster cluster)
    {
        string home = cluster.NodeDirectory(Newcomer);
        await Cli.Succeeds(["keygen", "--dir", home, "--address", $"127.0.0.1:{cluster.BasePort + (3 * Newcomer)}"]);
        return Path.Combine(home, "member.json");
    }

    private static async Task<string> Next(TestCluster cluster, int node, params string[] flags)
    {
        string file = Path.Combine(cluster.Directory, $"epoch-{await cluster.Status(node, "epoch") + 1}.json");
        await Cli.Succeeds(["committee", "next", "--dir", cluster.NodeDirectory(node), "--out", file, .. flags]);
        return file;
    }

    private static Task<string[]> Prepare(TestCluster cluster, string file, params int[] nodes) =>
        Task.WhenAll(nodes.Select(node => Cli.Succeeds(["committee", "prepare", "--dir", cluster.NodeDirectory(node), file])));

    /// <summary>Each is fit in that epoch, and has written its committee down.</summary>
    private static Task Reach(TestCluster cluster, int epoch, params int[] nodes) => Task.WhenAll(nodes.Select(node => Wait.Until(
        async () => await cluster.Status(node, "epoch") == epoch && await cluster.Is(node, "healthy")
            && Path.Combine(cluster.NodeDirectory(node), "epoch.json") is var path && File.Exists(path)
            && CommitteeFile.Load(path).Committee.Epoch == epoch,
        cluster.Logs)));
}
