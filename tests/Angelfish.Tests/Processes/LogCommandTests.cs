using System.Text.Json;
using Angelfish.Node;
using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>The log of a real validator: cut, flipped, verified and printed.</summary>
[Collection(nameof(RealProcesses))]
public class LogCommandTests
{
    [Fact]
    public async Task A_log_cut_at_every_byte_of_its_last_records_starts()
    {
        using var cluster = await StoppedValidator();
        var node = StoredNode.Read(cluster.NodeDirectory(0));
        string last = node.Log.Segment(node.Log.Segments()[^1]);
        byte[] whole = File.ReadAllBytes(last);
        long commits = node.Replay().Replica.CommitIndex;
        for (int length = whole.Length; length >= Math.Max(SegmentHeader.Bytes, whole.Length - 1500); length--)
        {
            File.WriteAllBytes(last, whole[..length]);
            long left = node.Replay().Replica.CommitIndex;
            Assert.InRange(left, commits - 1, commits);
            commits = left;
            if (length % 97 != 0)
                continue;
            await cluster.Start([0]);
            await Cli.Succeeds("submit", "--dir", cluster.NodeDirectory(0), "more");
            await cluster.Stop(0, 9);
            Assert.Empty(Problems(node));
            Array.ForEach(
                node.Log.Segments(),
                each => File.Delete(string.CompareOrdinal(node.Log.Segment(each), last) > 0 ? node.Log.Segment(each) : last));
        }
    }

    [Fact]
    public async Task Every_flipped_byte_is_reported_by_verify_and_never_served()
    {
        using var cluster = await StoppedValidator();
        var node = StoredNode.Read(cluster.NodeDirectory(0));
        Assert.Empty(Problems(node));
        var random = new Random(1);
        foreach (string segment in node.Log.Segments()[..3].Select(node.Log.Segment))
        {
            byte[] whole = File.ReadAllBytes(segment);
            foreach (int at in Enumerable.Range(0, 40).Select(i => i < 5 ? random.Next(6, 64) : random.Next(64, whole.Length)))
            {
                File.WriteAllBytes(segment, [.. whole[..at], (byte)(whole[at] ^ (1 << random.Next(8))), .. whole[(at + 1)..]]);
                Assert.Contains(
                    Problems(node), problem => problem.StartsWith($"{segment} is damaged at offset", StringComparison.Ordinal));
            }

            File.WriteAllBytes(segment, whole);
        }

        // A start does not read the old segments, and a follower gets no commit with the damage in it.
        byte[] first = File.ReadAllBytes(node.Log.Segment(1));
        first[first.AsSpan().IndexOf("needle"u8)] ^= 1;
        File.WriteAllBytes(node.Log.Segment(1), first);
        await Cli.Fails($"{node.Log.Segment(1)} is damaged at offset", "log", "verify", "--dir", cluster.NodeDirectory(0));
        await cluster.Start([0]);
        await Assert.ThrowsAnyAsync<Exception>(() => cluster.Commits(0, "from=1"));
        await Wait.Until(() => cluster[0].Errors.Contains("is damaged at offset"), cluster.Logs);
        await Cli.Fails("another process is running", "log", "verify", "--dir", cluster.NodeDirectory(0));
    }

    [Fact]
    public async Task A_lost_index_is_reported_and_rebuilt()
    {
        using var cluster = await StoppedValidator();
        Array.ForEach(Directory.GetFiles(cluster.LogDirectory(0), "*.index"), File.Delete);
        await Cli.Fails("lacks commit 1", "log", "verify", "--dir", cluster.NodeDirectory(0));
        await cluster.Start([0]);
        await cluster.AssertReceiptsAreTheWholeLog();
    }

    [Fact]
    public async Task Dump_prints_every_record_and_evidence_outlasts_the_segment_that_held_it()
    {
        using var cluster = await TestCluster.Init(1, null, "--gc-depth", "4");
        var node = StoredNode.Read(cluster.NodeDirectory(0));
        var evidence = new Certificate(node.Committee);
        evidence.Reset(CertificateKind.Evidence);
        evidence.Add(Script.Vote(5, 0), Golden.SetOf(0));
        evidence.Add(Script.Vote(5, 1), Golden.SetOf(0));
        var tail = LogReplay.Run(node.Log, node.Owner, (_, _, _) => { });
        using (var log = new LogWriter(node.Log, tail, Durability.Fsync, 1 << 20, () => { }, _ => { }))
            log.Append(RecordKind.Message, evidence.Write(new WireWriter(0)), default);

        await cluster.Start([0], "--retention", "256KiB");
        await cluster.SubmitUntil(0, 10_000, async () => await cluster.Status(0, "first_commit") > 1);
        await cluster.Stop(0, 15);
        Assert.Contains(
            "validator 0 signed both of these:\n  vote in round 5 for 0 leaders\n  vote in round 5 for 1 leaders",
            await Cli.Succeeds("log", "evidence", "--dir", cluster.NodeDirectory(0)));

        string[] lines = (await Cli.Succeeds("log", "dump", "--dir", cluster.NodeDirectory(0), "--json")).Trim().Split('\n');
        Assert.Equal(
            (await Cli.Json("log", "verify", "--dir", cluster.NodeDirectory(0))).GetProperty("records").GetInt32(), lines.Length);
        Assert.Superset(
            new HashSet<string> { "snapshot", "promise", "payload", "proposal", "commit", "output", "checkpoint", "stop" },
            lines.Select(line => JsonElement.Parse(line).GetProperty("kind").GetString()).ToHashSet());
        await cluster.Start([0]);
        Assert.Equal(1, await cluster.Status(0, "equivocations"));
    }

    private static List<string> Problems(StoredNode node)
    {
        using var verifier = new LogVerifier(node);
        verifier.Run((_, _) => { });
        return verifier.Problems;
    }

    private static async Task<TestCluster> StoppedValidator()
    {
        var cluster = await TestCluster.Init(1, null, "--gc-depth", "8");
        await cluster.Start([0], "--segment-bytes", "16KiB");
        await cluster.Submit(0, ["needle"u8.ToArray()]);
        await cluster.SubmitUntil(
            0, 300, () => Task.FromResult(Directory.GetFiles(cluster.LogDirectory(0), "*.segment").Length > 4));
        await cluster.Submit(0, [[1]]);
        await cluster.Stop(0, 15);
        return cluster;
    }
}
