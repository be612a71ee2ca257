using System.Text.Json;
using Angelfish.Chaos;
using Angelfish.Client;

namespace Angelfish.Tests;

/// <summary>What tests/freeze.sh recorded of one release. A recording is never made again to let a test pass.</summary>
internal sealed class Release(string version)
{
    public const int Nodes = 4;

    private static readonly string Root = Path.Combine(AppContext.BaseDirectory, "Compatibility", "Releases");

    public static TheoryData<string> Versions => [.. Directory.GetDirectories(Root).Select(Path.GetFileName)];

    /// <summary>The commits that the release output from the logs of <see cref="Unpack"/>, as lines of JSON.</summary>
    public static string[] CommitLines(TestCluster cluster) =>
        File.ReadAllLines(Path.Combine(cluster.Directory, "commits.jsonl"));

    public static JsonElement[] Commits(TestCluster cluster) => [.. CommitLines(cluster).Select(line => JsonElement.Parse(line))];

    public static (Receipt Receipt, byte[] Transaction)[] Receipts(TestCluster cluster) =>
        [.. File.ReadAllLines(Path.Combine(cluster.Directory, "receipts.txt")).Select(line => line.Split(' ')).Select(
            words => (new Receipt(Number(words[1]), Number(words[3])), Convert.FromHexString(words[4])))];

    public string[] Lines(string file) => File.ReadAllLines(Path.Combine(Root, version, file));

    /// <summary>A copy of its stopped committee.</summary>
    public TestCluster Unpack() =>
        TestCluster.Adopt(Nodes, directory => PackedDirectory.Unpack(Path.Combine(Root, version, "data.tar.br"), directory));

    /// <summary>The messages whose kind starts so. There is at least one.</summary>
    public (string Kind, int Sender, byte[] Bytes)[] Messages(string kind = "")
    {
        (string, int, byte[])[] messages = [.. Lines("wire.txt").Where(line => line.StartsWith(kind, StringComparison.Ordinal))
            .Select(line => line.Split(' ')).Select(words => (words[0], Number(words[1]), Convert.FromHexString(words[2])))];
        Assert.NotEmpty(messages);
        return messages;
    }

    public (byte[] Request, byte[] Answer) Exchange(string name)
    {
        string[] words = Lines("client.txt").Select(line => line.Split(' ')).Single(words => words[0] == name);
        return (Convert.FromHexString(words[1]), Convert.FromHexString(words.ElementAtOrDefault(2) ?? ""));
    }

    private static int Number(string text) => int.Parse(text, System.Globalization.CultureInfo.InvariantCulture);
}
