using System.Net;

namespace Angelfish.Tests;

/// <summary>What happens to a machine's disk, on real processes.</summary>
[Collection(nameof(RealProcesses))]
public class RecoveryTests
{
    [Fact]
    public async Task A_lost_log_is_recovered_also_through_a_kill_and_the_validator_then_carries_the_quorum()
    {
        using var cluster = await TestCluster.Started(4);
        await cluster.Submit(3, [[1]]);
        await Task.WhenAll(cluster.Stop(3, 9), cluster.Stop(0, 9));
        Directory.Delete(cluster.LogDirectory(3), recursive: true);
        await Cli.Fails("or run with --recover", "run", "--dir", cluster.NodeDirectory(3));
        await cluster.Start([3], "--recover");
        await cluster.Stop(3, 9);
        await cluster.Start([3]);
        Assert.True(await cluster.Is(3, "recovering"));
        Assert.DoesNotContain(" promise: ", await Cli.Succeeds("log", "dump", "--dir", cluster.NodeDirectory(3)));

        await cluster.Start([0]);
        await cluster.SubmitUntil(1, 10, async () => !await cluster.Is(3, "recovering"));
        await cluster.Stop(0, 9);
        await cluster.Submit(3, [[2]]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task An_old_backup_stops_signing_and_says_why()
    {
        using var cluster = await TestCluster.Started(4);
        await cluster.Submit(3, [[1]]);
        await cluster.Stop(3, 15);
        string segment = Directory.GetFiles(cluster.LogDirectory(3), "*.segment").Single();
        byte[] backup = File.ReadAllBytes(segment);
        await cluster.Start([3]);
        long round = await cluster.Status(3, "round");
        await cluster.SubmitUntil(3, 10, async () => await cluster.Status(3, "round") > round + 20);
        await cluster.Stop(3, 15);

        File.WriteAllBytes(segment, backup);
        await cluster.Start([3]);
        await Wait.Until(
            () => cluster[3].Errors.Contains("stopped signing: this validator was shown its own signature"), cluster.Logs);
        await Cli.Fails("has stopped signing", "submit", "--dir", cluster.NodeDirectory(3), "--timeout", "2", "hello");
        await cluster.Submit(0, [[2]]);
        await cluster.AssertReceiptsAreTheWholeLog();

        await cluster.Stop(3, 15);
        await cluster.Start([3], "--recover");
        await cluster.SubmitUntil(1, 10, async () => !await cluster.Is(3, "recovering"));
        await cluster.Submit(3, [[3]]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task Recovery_is_refused_where_the_others_are_no_quorum()
    {
        using var cluster = await TestCluster.Init(3);
        await Cli.Fails("no quorum without this one", "run", "--dir", cluster.NodeDirectory(0), "--recover");
    }

    [Fact]
    public async Task Pruned_commits_are_gone_and_a_validator_behind_them_resumes_with_a_gap_if_it_may()
    {
        const int Retention = 8 << 20;
        using var cluster = await TestCluster.Init(4, null, "--gc-depth", "8");
        await cluster.Start([0, 1, 2, 3], "--retention", $"{Retention}");
        await cluster.Submit(3, [[1]]);
        await cluster.Stop(3, 15);
        await cluster.SubmitUntil(0, 200_000, async () => await cluster.Status(0, "committed_transactions") > 120);
        Assert.InRange(await cluster.Status(0, "log_bytes"), Retention / 2, Retention);
        Assert.Equal(HttpStatusCode.Gone, (await cluster.Http.GetAsync(cluster.Url(0, "commits?from=1"))).StatusCode);
        await Cli.Fails("commit 1 is pruned", "tail", "--dir", cluster.NodeDirectory(0), "--from", "1");
        Assert.True((await cluster.Commits(0, "limit=1")).Single().Index > 1);

        await cluster.Start([3]);
        await Wait.Until(() => cluster[3].Errors.Contains("behind its peers' retention"), cluster.Logs);
        Assert.True(await cluster.Is(3, "behind_retention"));
        await cluster.Stop(3, 15);
        await cluster.Start([3], "--resume-from-checkpoint");
        await Wait.Until(async () => await cluster.Status(3, "gap_last") > 0, cluster.Logs);
        await cluster.Stop(0, 15);
        await cluster.Submit(3, [[2]]);

        long first = await cluster.Status(3, "first_commit");
        Assert.Equal(
            (await cluster.Commits(1, $"from={first}&limit=2&follow=true")).Select(commit => commit.ChainHash),
            (await cluster.Commits(3, $"from={first}&limit=2&follow=true")).Select(commit => commit.ChainHash));
        string[] lines = (await cluster.Http.GetStringAsync(cluster.Url(3, "commits?from=1"))).Trim().Split('\n');
        Assert.Equal(await cluster.Status(3, "gap_first"), lines.Length);
        Assert.Contains("are a gap", lines[^1]);
        await cluster.Stop(3, 15);
        foreach (int node in new[] { 0, 3 })
            Assert.Contains("is sound", await Cli.Succeeds("log", "verify", "--dir", cluster.NodeDirectory(node)));
    }

    [SkippableFact]
    public async Task A_full_disk_stops_the_validator_and_it_goes_on_when_there_is_room()
    {
        await Needs.Namespace("--mount", "mount", "-t", "tmpfs", "none", "/tmp");
        using var cluster = await TestCluster.Init(1);
        const string Script = """
            mkdir "$2.small" && mount -t tmpfs -o size=2m none "$2.small" && cp "$2"/* "$2.small" && mount --bind "$2.small" "$2"
            "$0" run --dir "$1" --stop-with-input
            umount "$2" && cp "$2.small"/* "$2"
            """;
        using var full = new Cli(
            "unshare",
            (IEnumerable<string>)["--mount", "--map-root-user", "sh", "-c", Script, Cli.Binary, cluster.NodeDirectory(0),
                cluster.LogDirectory(0)]);
        await Wait.Until(() => full.Errors.Contains(" is running "), () => full.Errors);
        await Assert.ThrowsAsync<IOException>(() => cluster.SubmitUntil(0, 100_000, () => Task.FromResult(false)));
        Assert.Equal(0, (await full.Exit()).Code);
        Assert.Matches("error: .*No space left on device.* Nothing that was not stored has been sent", full.Errors);

        await cluster.Start([0]);
        await cluster.Submit(0, [[1]]);
        await cluster.AssertReceiptsHold();
    }
}
