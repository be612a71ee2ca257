namespace Angelfish.Chaos;

/// <summary>Records what a release writes and says, for the tests that hold later ones to it.</summary>
internal static class Freeze
{
    private const int Killed = 2;
    private const int Behind = 3;

    public static async Task<string> RunAsync(string binary, int basePort, string directory)
    {
        using var cluster = new Cluster(binary, basePort, "--segment-bytes", "12KiB", "--timeout", "200ms");
        await cluster.CreateAsync("--gc-depth", "16", "--leaders", "2");
        await WriteLogsAsync(cluster, binary);
        string alone = Path.Combine(cluster.Root, "keygen");
        await Child.RunAsync(binary, "keygen", "--dir", alone, "--address", $"127.0.0.1:{basePort}");
        await Child.RunAsync(binary, "committee", Path.Combine(alone, "member.json"), "--out", $"{alone}/committee.json");
        PackedDirectory.Pack(cluster.Root, Path.Combine(Directory.CreateDirectory(directory).FullName, "data.tar.br"));

        cluster.Start(0);
        await cluster.WaitAsync("it to answer", [0], _ => true);
        string[] followed = await ClientRecording.FollowAsync(cluster.ClientPort(0));
        cluster.Start(1, Killed);
        await cluster.WaitAsync("three to link up", [0, 1, Killed], status => status["peers_connected"] == 2);
        await WriteAsync("client.txt", [.. followed, .. await ClientRecording.SubmitAsync(cluster.ClientPort(0))]);
        await cluster.KillAsync(0, 1, Killed);

        await WriteAsync("wire.txt", await WireRecording.RecordAsync(cluster, binary));
        await WriteAsync("api.txt", Surface.Api());
        await WriteAsync("commands.txt", await Surface.CommandsAsync(binary));
        return $"froze {(await Child.RunAsync(binary, "--version")).Trim()} in {directory}";

        Task WriteAsync(string name, IEnumerable<string> lines) => File.WriteAllLinesAsync(Path.Combine(directory, name), lines);
    }

    /// <summary>
    /// One member stops early, more than the depth of garbage collection behind. Another is killed at the end. What the
    /// clients were told goes beside the logs.
    /// </summary>
    private static async Task WriteLogsAsync(Cluster cluster, string binary)
    {
        List<string> receipts = [];
        var random = new Random(1);
        cluster.Start(Cluster.All);
        await cluster.WaitForLinksAsync();
        await SubmitUntilAsync(30, Cluster.All);
        await cluster.StopAsync(Behind);
        await SubmitUntilAsync(100, Cluster.All[..Behind]);
        await cluster.KillAsync(Killed);
        long last = (await cluster.StatusAsync(0))["commit_index"];
        await File.WriteAllTextAsync(
            Path.Combine(cluster.Root, "commits.jsonl"),
            await Child.RunAsync(binary, "tail", "--to", $"{cluster.ClientPort(0)}", "--limit", $"{last}", "--json"));
        await File.WriteAllLinesAsync(Path.Combine(cluster.Root, "receipts.txt"), receipts);
        await cluster.StopAsync(0);
        await cluster.StopAsync(1);

        async Task SubmitUntilAsync(long commit, int[] nodes)
        {
            while ((await cluster.StatusAsync(0))["commit_index"] < commit)
                receipts.AddRange((await Task.WhenAll(nodes.Select(SubmitAsync))).SelectMany(lines => lines));
        }

        // Some payloads compress, and some do not.
        async Task<IEnumerable<string>> SubmitAsync(int node)
        {
            string[] transactions = [random.GetHexString(2 * random.Next(1, 60)), new string('7', 2 << (8 * random.Next(2)))];
            string output = await Child.RunAsync(
                binary, ["submit", "--to", $"{cluster.ClientPort(node)}", "--format", "hex", .. transactions]);
            return output.Split('\n').Zip(transactions, (receipt, transaction) => $"{receipt} {transaction}");
        }
    }
}
