namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class ReleasedFilesTests
{
    private const int Behind = 3;

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task A_released_committee_verifies_keeps_its_log_and_goes_on(string version)
    {
        using var cluster = new Release(version).Unpack();
        int[] all = [.. Enumerable.Range(0, Release.Nodes)];
        string[] commits = Release.CommitLines(cluster);
        foreach (int node in all)
        {
            Assert.True(Directory.GetFiles(cluster.LogDirectory(node), "*.segment").Length > 1);
            await Cli.Succeeds("log", "verify", "--dir", cluster.NodeDirectory(node));
        }

        await cluster.Start([Behind]);
        Assert.InRange(await cluster.Status(Behind, "commit_index"), 1, commits.Length / 2);
        await cluster.Start(all[..Behind], "--idle-interval", "10ms");
        foreach (int node in all)
        {
            string output = await Cli.Succeeds(
                "tail", "--dir", cluster.NodeDirectory(node), "--limit", $"{commits.Length}", "--verify", "--json");
            Assert.Equal(commits, output.TrimEnd().Split('\n'));
            await cluster.Submit(node, [[(byte)node, .. "new"u8]]);
        }

        foreach (var (receipt, transaction) in Release.Receipts(cluster))
            cluster.Promise(receipt, transaction);
        await cluster.AssertReceiptsAreTheWholeLog();
        foreach (int node in all)
        {
            await cluster.Stop(node, 15);
            await Cli.Succeeds("log", "verify", "--dir", cluster.NodeDirectory(node));
        }
    }

    [Theory]
    [MemberData(nameof(Release.Versions), MemberType = typeof(Release))]
    public async Task A_directory_from_a_released_keygen_runs(string version)
    {
        using var cluster = new Release(version).Unpack();
        (string directory, int port) = (Path.Combine(cluster.Directory, "keygen"), cluster.BasePort);
        using var node = new Cli(
            "run", "--dir", directory, "--stop-with-input", "--peer-listen", $"127.0.0.1:{port}", "--client-listen",
            $"127.0.0.1:{port + 1}", "--http-listen", $"127.0.0.1:{port + 2}");
        await Wait.Until(() => node.HasExited || node.Errors.Contains(" is running "), () => node.Errors);
        Assert.False(node.HasExited, node.Errors);
        Assert.Matches(@"^commit \d+ position 0", await Cli.Succeeds("submit", "--to", $"{cluster.ClientPort(0)}", "hello"));
    }
}
