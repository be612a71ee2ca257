using Angelfish.Client;
using static Angelfish.Tests.MockNode;

namespace Angelfish.Tests;

/// <summary>Following, against nodes that are scripted to lie, lag and withhold.</summary>
[Collection(nameof(RealProcesses))]
public class FollowerTests
{
    private const int Length = 40;

    private readonly MockLog _log = MockLog.Of(Length + 1);

    [Theory]
    [InlineData("a changed byte", false)]
    [InlineData("a commit left out", false)]
    [InlineData("another chain id", false)]
    [InlineData("a drip", false)]
    [InlineData("silence", false)]
    [InlineData("a drip", true)]
    [InlineData("a log of its own", true)]
    [InlineData("a log of its own without certificates", true)]
    [InlineData("a log of its own, and then it goes", true)]
    [InlineData("a log of its own with true certificates", true)]
    [InlineData("no certificates", true)]
    public async Task A_follower_leaves_a_node_that_sends(string what, bool verifies)
    {
        var forged = MockLog.Of(Length, fill: 2);
        using var bad = new MockNode(async visit =>
        {
            await (what == "another chain id" ? visit.Send([1, 1, .. new byte[32]]) : visit.Welcome());
            await (what switch
            {
                "a changed byte" => visit.Send([.. _log.Bytes(1), .. _log.Bytes(2)[..^1], 2]),
                "a commit left out" => visit.Send([.. _log.Bytes(1), .. _log.Bytes(3)]),
                "a drip" => Drip(visit, _log.Bytes(visit.First)),
                "a log of its own" => visit.Stream(forged),
                "a log of its own without certificates" => visit.Stream(forged, withCertificates: false, pause: 100),
                "a log of its own, and then it goes" => visit.Send(forged.Bytes(1)).ContinueWith(_ => visit.Close()),
                "a log of its own with true certificates" => visit.Send(
                    [.. Enumerable.Range(1, 5).SelectMany(index => _log.Certificate(index - 1).Concat(forged.Bytes(index)))]),
                "no certificates" => visit.Stream(_log, withCertificates: false, pause: 100),
                _ => Task.CompletedTask,
            });
        });
        using var good = Honest(_log);
        await using var client = ClientOf(
            new() { ChainId = ChainId, SilenceTimeout = TimeSpan.FromSeconds(0.6), Verifier = verifies ? _log.Verifier : null },
            bad, good);
        await AssertFollowsTheLog(client);
        Assert.NotEqual(0, bad.Visits(verifies ? ClientMode.FollowWithHandovers : ClientMode.FollowWithProof));
    }

    [Fact]
    public async Task A_node_that_claims_to_be_ahead_and_is_not_wins_the_follower_over_ever_less_often()
    {
        using var slow = new MockNode(async visit =>
        {
            await (visit.Mode == ClientMode.Status ? visit.Status(Length) : visit.Welcome());
            await (visit.Mode == ClientMode.Status ? Task.CompletedTask : visit.Stream(_log, pause: 50));
        });
        using var boaster = new MockNode(visit => visit.Mode == ClientMode.Status ? visit.Status(1 << 30) : visit.Refuse("no"));
        await using var client = ClientOf(new() { SilenceTimeout = TimeSpan.FromSeconds(0.2) }, slow, boaster);
        await AssertFollowsTheLog(client);
        Assert.NotEqual(0, boaster.Visits(ClientMode.FollowWithProof));
    }

    [Theory]
    [InlineData(true, "one vertex twice")]
    [InlineData(false, "more memory than the limit of 1000000 bytes")]
    public async Task A_commit_that_never_ends_is_given_up(bool repeats, string cause)
    {
        using var liar = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Send([.. _log.Bytes(1)[..(ClientWire.CommitBytes + 40)], 255, 255, 255, 255]);
            for (int round = 1; round < 100_000; round++)
                await visit.Send(MockLog.Vertex(repeats ? 1 : round));
        });
        await using var client = ClientOf(new() { MaxCommitBytes = 1_000_000, ReconnectTimeout = TimeSpan.Zero }, liar);
        Assert.Contains(cause, (await Assert.ThrowsAnyAsync<IOException>(() => First(client.FollowAsync()))).Message);
    }

    [Fact]
    public async Task Gone_is_said_only_when_every_node_says_it()
    {
        _log.First = 9;
        using MockNode one = Honest(_log), another = Honest(_log), down = new(visit => visit.Refuse("too many followers"));
        await using var all = ClientOf(new() { ReconnectTimeout = Timeout.InfiniteTimeSpan }, one, another);
        await Assert.ThrowsAsync<CommitGoneException>(() => First(all.FollowAsync()));
        await using var some = ClientOf(new() { ReconnectTimeout = TimeSpan.FromSeconds(0.3) }, down, one);
        Assert.Matches(
            "too many followers.*pruned", (await Assert.ThrowsAsync<IOException>(() => First(some.FollowAsync()))).Message);
    }

    [Fact]
    public async Task One_node_that_says_gone_does_not_end_a_follower_that_waits_at_the_others()
    {
        using MockNode one = Honest(_log), another = Honest(_log), liar = new(visit => visit.Refuse("pruned", ReplyKind.Gone));
        await using var client = ClientOf(
            new() { SilenceTimeout = TimeSpan.FromSeconds(0.1), ReconnectTimeout = TimeSpan.Zero }, one, another, liar);
        var next = First(client.FollowAsync(Length + 2));
        await Wait.Until(() => next.IsCompleted || liar.Visits(ClientMode.FollowWithProof) > 2);
        Assert.Equal(_log.Add([3]), (await next).Index);
    }

    [Fact]
    public async Task A_wrong_previous_hash_is_named_also_while_one_node_is_down()
    {
        using MockNode one = Honest(_log), another = Honest(_log), down = new(visit => Task.Run(visit.Close));
        await using var client = ClientOf(new() { ReconnectTimeout = Timeout.InfiniteTimeSpan }, one, another, down);
        Assert.Contains(
            "the chain hash that was given is not that of commit 1",
            (await Assert.ThrowsAsync<ChainMismatchException>(() => First(client.FollowAsync(2, _log.Hash(2))))).Message);
    }

    [Fact]
    public async Task A_lone_node_that_never_certifies_is_given_up()
    {
        var log = MockLog.Of(60);
        using var node = new MockNode(visit => visit.Welcome().ContinueWith(_ => visit.Stream(log, withCertificates: false)));
        await using var client = ClientOf(new() { Verifier = log.Verifier }, node);
        Assert.Contains(
            "no certificate for commits 1 to 51",
            (await Assert.ThrowsAsync<ChainMismatchException>(() => First(client.FollowAsync()))).Message);
    }

    [Fact]
    public void Commits_past_the_memory_for_holding_are_read_again_and_must_be_the_certified_ones()
    {
        var (held, ready) = (new HeldCommits(_log.Verifier) { MostBytes = 250 }, new Queue<Commit>());
        bool Add(int index, MockLog log) => held.TryAdd(
            new Commit(index, [], log.Hash(index)) { Bytes = 100, Certificates = index == 5 ? [_log.Certificate(4)[2..]] : [] },
            "it", ready);
        Assert.Equal([true, true, true, true], Enumerable.Range(1, 4).Select(index => Add(index, _log)).ToArray());
        Assert.Empty(ready);
        Assert.False(Add(5, _log));
        Assert.Equal([1, 2], ready.Select(commit => commit.Index));

        held.Forget();
        Assert.Throws<ChainMismatchException>(() => Add(3, MockLog.Of(3, fill: 2)));
        Assert.True(Add(3, _log) && Add(4, _log) && Add(5, _log));
        Assert.Equal([1, 2, 3, 4], ready.Select(commit => commit.Index));
    }

    [Fact]
    public async Task The_head_is_what_most_nodes_say_and_following_from_now_starts_after_it()
    {
        using MockNode boaster = new(visit => visit.Mode == ClientMode.Status ? visit.Status(1 << 30) : visit.Refuse("no")),
            behind = Honest(MockLog.Of(2)), one = Honest(_log), another = Honest(_log);
        await using var client = ClientOf(new(), one, boaster, behind, another);
        Assert.Equal([Length + 1, 1 << 30, 2, Length + 1], (await client.GetStatusAsync()).Select(each => each.Head?.Commit));

        await using var three = ClientOf(new(), one, boaster, another);
        Assert.Equal(Length + 1, (await three.GetHeadAsync()).Commit);
        var next = First(three.FollowFromNowAsync());
        await Wait.Until(() => one.Visits(ClientMode.FollowWithProof) + another.Visits(ClientMode.FollowWithProof) > 0);
        Assert.Equal(_log.Add([3]), (await next).Index);
    }

    private static Task<Commit> First(IAsyncEnumerable<Commit> commits) => commits.FirstAsync().AsTask().WaitAsync(Wait.Limit);

    /// <summary>Never silent for long, and never done within the test.</summary>
    private static async Task Drip(Visit visit, byte[] bytes)
    {
        foreach (byte one in bytes[..^1])
        {
            await visit.Send([one]);
            await Task.Delay(400);
        }
    }

    private async Task AssertFollowsTheLog(AngelfishClient client) => Assert.Equal(
        Enumerable.Range(1, Length).Select(index => _log.Hash(index)),
        await client.FollowAsync().Take(Length).Select(commit => commit.ChainHash.ToArray()).ToListAsync().AsTask()
            .WaitAsync(Wait.Limit / 3));
}
