using System.Text.Json;
using Angelfish.Client;
using Angelfish.Client.Verification;

namespace Angelfish.Tests;

/// <summary>Holds the client library to the vectors that verifiers in other languages are tested with.</summary>
public class VerifyVectorTests
{
    private static readonly JsonElement Vectors =
        JsonElement.Parse(File.ReadAllText(Path.Combine(AppContext.BaseDirectory, "verify-vectors.json")));

    private static readonly JsonElement[] Replies = [.. Vectors.GetProperty("replies").EnumerateArray()];
    private static readonly JsonElement[] Commits = [.. Replies.Where(reply => reply.GetProperty("kind").ValueEquals("commit"))];

    public static TheoryData<int> Forgeries => [.. Enumerable.Range(0, Vectors.GetProperty("refused").GetArrayLength())];

    [Fact]
    public async Task The_recording_proves_every_commit_but_the_last()
    {
        Assert.Equal(Bytes(Vectors, "chain_id"), Verifier().ChainId.ToArray());
        Assert.Equal(Bytes(Vectors, "preamble"), ClientWire.Preamble(ClientMode.FollowWithHandovers, 1));
        Queue<Commit> proven = await Follow(Replies);
        Assert.Equal(Commits.Length - 1, proven.Count);
        foreach ((JsonElement expected, Commit commit) in Commits.Zip(proven))
        {
            Assert.Equal(expected.GetProperty("index").GetInt64(), commit.Index);
            Assert.Equal(Bytes(expected, "chain_hash"), commit.ChainHash.ToArray());
            Assert.Equal(
                expected.GetProperty("transactions").EnumerateArray().Select(each => each.GetString()),
                commit.Transactions.Select(each => Convert.ToHexStringLower(each.Span)));
        }
    }

    [Theory]
    [MemberData(nameof(Forgeries))]
    public async Task A_forged_reply_is_refused(int number)
    {
        JsonElement forged = Vectors.GetProperty("refused")[number];
        JsonElement[] replies = [.. Replies];
        replies[forged.GetProperty("replaces").GetInt32()] = forged;
        await Assert.ThrowsAsync<ChainMismatchException>(() => Follow(replies));
    }

    /// <summary>Each takes a pairing, so a node could else hold a follower for minutes before every commit.</summary>
    [Fact]
    public async Task A_true_checkpoint_that_is_sent_again_and_again_is_refused()
    {
        int at = Array.FindIndex(Replies, reply => reply.GetProperty("kind").ValueEquals("checkpoint"));
        JsonElement[] replies = [.. Replies[..at], .. Enumerable.Repeat(Replies[at], 100), .. Replies[at..]];
        Assert.Contains("in a row", (await Assert.ThrowsAsync<ChainMismatchException>(() => Follow(replies))).Message);
    }

    private static byte[] Bytes(JsonElement owner, string key) => Convert.FromHexString(owner.GetProperty(key).GetString());

    private static CommitteeVerifier Verifier() => CommitteeVerifier.Parse(Vectors.GetProperty("committee").GetRawText());

    /// <summary>Over one connection: a follower that connected again would refuse the recording for starting anew.</summary>
    private static async Task<Queue<Commit>> Follow(JsonElement[] replies)
    {
        using var node = new MockNode(visit => visit.Send([.. replies.SelectMany(reply => Bytes(reply, "bytes"))]));
        using var limit = new CancellationTokenSource(TimeSpan.FromMinutes(1));
        using NodeConnection connection =
            await NodeConnection.OpenAsync(HostAndPort.Parse(node.Address), ClientMode.FollowWithHandovers, 1, limit.Token);
        (HeldCommits held, Queue<Commit> proven) = (new(Verifier()), new());
        for (int count = 0; count < Commits.Length; count++)
            Assert.True(held.TryAdd(await ProvenCommits.ReadAsync(connection, 1 << 20, limit.Token), node.Address, proven));
        return proven;
    }
}
