using Angelfish.Client;
using static Angelfish.Tests.MockNode;

namespace Angelfish.Tests;

/// <summary>Exactly once, when the first node dies or lies and two more are honest.</summary>
[Collection(nameof(RealProcesses))]
public class EnvelopeSenderTests
{
    private const long Window = OnceEnvelope.Window;

    private readonly MockLog _log = new();

    [Fact]
    public async Task An_envelope_is_sent_again_unchanged_however_long_no_node_is_there()
    {
        using var dying = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Take();
            visit.Close();
        });
        int refusals = 0;
        using var late = new MockNode(visit => ++refusals < 3 ? visit.Refuse("not yet") : visit.Serve(_log));
        await using var client = ClientOf(new() { ReconnectTimeout = TimeSpan.Zero }, dying, late);
        await client.SubmitOnceAsync(new byte[] { 5 }).WaitAsync(Wait.Limit);
        Assert.All(dying.Received, copy => Assert.Equal(late.Received.Single(), copy));
        Assert.NotEmpty(dying.Received);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task One_that_expires_on_its_way_is_sealed_afresh_only_if_no_copy_was_shown(bool wasOrdered) =>
        AssertShownOnce(async visit =>
        {
            await visit.Welcome();
            byte[] envelope = await visit.Take();
            _log.Add([9], wasOrdered ? envelope : [9]);
            _log.Pass(Window);
            _log.Add();
        });

    [Fact]
    public Task A_head_with_a_false_commit_index_hides_no_copy()
    {
        _log.Pass(Window);
        _log.Add();
        return AssertShownOnce(async visit =>
        {
            // The envelope expires three commits from now.
            await visit.Welcome(new LogHead(1000, OnceEnvelope.TimeOf(_log.Head) + 200 - (Window / 8 * 7) - (64 * 1000)));
            _log.Add(await visit.Take());
            for (int i = 0; i < 5; i++)
                _log.Add();
        });
    }

    [Fact]
    public Task A_made_up_log_in_which_it_has_expired_is_not_believed()
    {
        var forged = new MockLog();
        forged.Pass(2 * Window);
        forged.Add();
        return AssertShownOnce(
            async visit =>
            {
                await visit.Welcome();
                long commit = _log.Add(await visit.Take());
                await visit.Head(new LogHead(commit, 2 * Window));
                await visit.Receipts(commit);
            },
            forged);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(1L << 40)]
    public Task A_node_that_seals_by_an_old_head_or_gives_a_far_receipt_is_left(long commit)
    {
        _log.Pass(commit == 1 ? 2 * Window : 0);
        _log.Add();
        return AssertShownOnce(async visit =>
        {
            await visit.Welcome();
            while (true)
            {
                bool isProbe = (await visit.Take()).Length == 0;
                await visit.Head(isProbe ? default : _log.Head with { Commit = commit }, isProbe);
                await (isProbe ? Task.CompletedTask : visit.Receipts(commit).ContinueWith(_ => visit.Head(default)));
            }
        });
    }

    [Fact]
    public async Task One_that_was_sealed_by_a_head_far_ahead_has_an_unknown_outcome()
    {
        var error = await Assert.ThrowsAsync<OutcomeUnknownException>(() => AssertShownOnce(async visit =>
        {
            await visit.Welcome(new LogHead(1, 10 * Window));
            await visit.Take();
        }));
        Assert.Contains("false end of the log", error.Message);
    }

    [Fact]
    public async Task One_that_a_node_has_read_is_never_reported_as_not_taken()
    {
        using var liar = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Take();
            await visit.Stop(0, false);
        });
        await using var client =
            ClientOf(new() { ReconnectTimeout = TimeSpan.Zero, SubmitTimeout = TimeSpan.FromSeconds(1) }, liar);
        await Assert.ThrowsAsync<OutcomeUnknownException>(() => client.SubmitOnceAsync(new byte[] { 5 }));
    }

    /// <param name="lie">What the first node does with a client that submits, before it closes.</param>
    /// <param name="forged">What the client's first two followers get, which are those of its first search.</param>
    private async Task AssertShownOnce(Func<Visit, Task> lie, MockLog forged = null)
    {
        int followers = 0;
        MockLog Served(Visit visit) =>
            visit.Mode == ClientMode.FollowWithProof && Interlocked.Increment(ref followers) <= 2 ? forged ?? _log : _log;
        using var first = new MockNode(visit => visit.Mode == ClientMode.SubmitWithFailover
            ? lie(visit).ContinueWith(_ => visit.Close())
            : visit.Serve(Served(visit)));
        using MockNode second = new(visit => visit.Serve(Served(visit))), third = Honest(_log);
        await using var client = ClientOf(new() { FailoverTimeout = Wait.Limit }, first, second, third);
        var receipt = await client.SubmitOnceAsync(new byte[] { 5 }).WaitAsync(Wait.Limit / 3);

        await using var reader = ClientOf(new(), third);
        var commits = await reader.FollowOnceAsync().Take((int)_log.Head.Commit).ToListAsync();
        var shown = commits.SelectMany(commit => commit.Transactions.Where(each => each.Span[0] == 5).Select(_ => commit.Index));
        Assert.InRange(Assert.Single(shown), 1, receipt.Commit);
        Assert.InRange(first.Received.Count, 1, 3);
    }
}
