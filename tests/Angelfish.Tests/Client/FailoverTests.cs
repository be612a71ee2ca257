using System.Net.Sockets;
using Angelfish.Client;
using static Angelfish.Tests.MockNode;

namespace Angelfish.Tests;

/// <summary>Submitting, against nodes that are scripted to stop, stall and lie.</summary>
public class FailoverTests
{
    private static readonly AngelfishClientOptions Patient = new() { FailoverTimeout = Wait.Limit };
    private static readonly AngelfishClientOptions Quick = new() { FailoverTimeout = TimeSpan.FromMilliseconds(300) };

    private readonly MockLog _log = new();

    [Theory]
    [InlineData(0, 0)]
    [InlineData(0, 3)]
    [InlineData(2, 2)]
    [InlineData(2, 4)]
    [InlineData(1, 5)]
    public async Task What_a_node_has_not_taken_goes_to_the_next_and_what_it_has_does_not(int answered, int taken)
    {
        using var first = new MockNode(async visit =>
        {
            await visit.Welcome();
            for (int i = 0; i < 5; i++)
                await visit.Take();
            await (answered > 0 ? visit.Receipts(100, answered) : Task.CompletedTask);
            await visit.Stop(taken, expectsReceipts: true);
            await Wait.Until(() => _log.Head.Commit == 5 - taken);
            await (taken > answered ? visit.Receipts(200, taken - answered) : Task.CompletedTask);
        });
        using var second = Honest(_log);
        await using var client = ClientOf(Patient, first, second);
        byte[][] sent = [[0], [1, 1], [2], [3, 3, 3], [4]];
        var receipts = new Receipt[5];
        await client.SubmitBatchAsync(sent.Select(each => (ReadOnlyMemory<byte>)each).ToArray(), receipts).WaitAsync(Wait.Limit);
        Assert.Equal(sent[taken..], second.Received);
        Assert.Equal(
            Enumerable.Range(0, 5).Select(
                i => i < answered ? new Receipt(100, i) : i < taken ? new(200, i - answered) : new(i - taken + 1, 0)),
            receipts);
    }

    [Fact]
    public async Task A_node_that_freezes_while_idle_is_sent_nothing()
    {
        using var mute = new MockNode(_ => Task.CompletedTask);
        using var freezing = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Take();
            await visit.Receipts(7);
            while (true)
                await visit.Take();
        });
        using var last = Honest(_log);
        await using var client = ClientOf(new() { FailoverTimeout = TimeSpan.FromSeconds(1) }, mute, freezing, last);
        await client.SubmitAsync(new byte[] { 1 }).WaitAsync(Wait.Limit);
        await client.SubmitAsync(new byte[] { 2 }).WaitAsync(Wait.Limit);
        Assert.Equal([[1], [2]], freezing.Received.Concat(last.Received));
        Assert.Contains([2], last.Received);
    }

    [Fact]
    public async Task What_a_stalled_node_has_is_in_doubt_at_its_deadline_and_later_ones_go_elsewhere()
    {
        using var stalled = Swallowing();
        using var other = Honest(_log);
        await using var client = ClientOf(
            new() { FailoverTimeout = TimeSpan.FromSeconds(0.5), ReceiptTimeout = TimeSpan.FromSeconds(2) }, stalled, other);
        var error = await Assert.ThrowsAsync<OutcomeUnknownException>(() => client.SubmitAsync(new byte[] { 1 }));
        Assert.Contains("has owed an answer for 2 s", error.Message);
        await client.SubmitAsync(new byte[] { 2 }).WaitAsync(Wait.Limit);
        Assert.Equal([[2]], other.Received);
    }

    [Fact]
    public async Task A_slow_node_s_receipt_still_counts_after_the_client_has_moved_on()
    {
        using var slow = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Take();
            await Wait.Until(() => _log.Head.Commit > 0);
            await visit.Receipts(9);
        });
        using var other = Honest(_log);
        await using var client = ClientOf(Quick, slow, other);
        var plain = client.SubmitAsync(new byte[] { 1 });
        await client.SubmitOnceAsync(new byte[] { 2 }).WaitAsync(Wait.Limit);
        Assert.Equal(9, (await plain.WaitAsync(Wait.Limit)).Commit);
    }

    [Theory]
    [InlineData("more receipts")]
    [InlineData("no receipts")]
    [InlineData("commit zero")]
    [InlineData("took more")]
    [InlineData("took less than none")]
    [InlineData("gone")]
    public async Task An_impossible_answer_leaves_the_outcome_unknown_and_nothing_is_sent_twice(string lie)
    {
        using var liar = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Take();
            await (lie switch
            {
                "more receipts" => visit.Receipts(1, 2),
                "no receipts" => visit.Receipts(1, -1),
                "commit zero" => visit.Receipts(0),
                "gone" => visit.Refuse("pruned", ReplyKind.Gone),
                _ => visit.Stop(lie == "took more" ? 2 : -1, false),
            });
        });
        using var other = Honest(_log);
        await using var client = ClientOf(Patient, liar, other);
        await Assert.ThrowsAsync<OutcomeUnknownException>(() => client.SubmitAsync(new byte[] { 1 }).WaitAsync(Wait.Limit));
        Assert.Empty(other.Received);
    }

    [Fact]
    public async Task When_no_node_takes_it_the_error_says_so_and_names_what_each_said()
    {
        using var unfit = new MockNode(visit => visit.Refuse("no quorum"));
        using var denying = new MockNode(visit => visit.Refuse("no right", ReplyKind.Denied));
        using var taking = new MockNode(async visit =>
        {
            await visit.Welcome();
            await visit.Take();
            await visit.Stop(0, false);
        });
        await using var client = ClientOf(new() { ReconnectTimeout = TimeSpan.FromSeconds(0.3) }, unfit, denying, taking);
        var error = await Assert.ThrowsAsync<IOException>(() => client.SubmitOnceAsync(new byte[1]).WaitAsync(Wait.Limit));
        Assert.Matches("no quorum.*no right.*enough", error.Message);

        await using var denied = ClientOf(new() { ReconnectTimeout = Timeout.InfiniteTimeSpan }, denying);
        await Assert.ThrowsAsync<AccessDeniedException>(() => denied.SubmitAsync(new byte[1]).WaitAsync(Wait.Limit));
    }

    [Fact]
    public async Task The_overall_limit_tells_whether_the_transaction_was_sent()
    {
        using var unfit = new MockNode(visit => visit.Refuse("no quorum"));
        using var stalled = Swallowing();
        AngelfishClientOptions brief = new() { SubmitTimeout = TimeSpan.FromSeconds(2) };
        await using AngelfishClient one = ClientOf(brief, unfit), another = ClientOf(brief, stalled);
        var (unsent, sent) = (one.SubmitAsync(new byte[1]), another.SubmitOnceAsync(new byte[1]));
        Assert.Matches("no node took .*no quorum", (await Assert.ThrowsAsync<IOException>(() => unsent)).Message);
        await Assert.ThrowsAsync<OutcomeUnknownException>(() => sent);
    }

    [Fact]
    public async Task A_failure_of_any_kind_while_connecting_ends_the_call_and_not_the_client()
    {
        using var node = Honest(_log);
        int calls = 0;
        var tls = new AngelfishTlsOptions
        {
            Configure = _ =>
            {
                if (calls++ > 0)
                    throw calls == 2 ? new SocketException(24) : new KeyNotFoundException();
            },
        };
        await using var client = ClientOf(new() { Tls = tls, ReconnectTimeout = TimeSpan.Zero }, node);
        for (int i = 0; i < 3; i++)
            await Assert.ThrowsAsync<IOException>(() => client.SubmitAsync(new byte[1]).WaitAsync(Wait.Limit));
    }

    [Fact]
    public void Cancelled_calls_leave_the_queue()
    {
        var backlog = new Backlog(Timeout.InfiniteTimeSpan);
        backlog.Submit(new Submission([1], isOnce: false), default);
        for (int i = 0; i < 1000; i++)
        {
            using var cancel = new CancellationTokenSource();
            var submission = new Submission(new byte[100], isOnce: false);
            var open = backlog.Submit(submission, cancel.Token);
            cancel.Cancel();
            Assert.True(open.IsCanceled && submission.Framed.IsEmpty);
        }
        Assert.InRange(backlog.Length, 1, 3);
    }

    [Fact]
    public async Task A_node_of_the_first_release_takes_plain_transactions_and_no_envelopes()
    {
        using var old = new MockNode(
            visit => visit.Mode > ClientMode.FollowWithProof ? visit.Refuse(ClientWire.NotUnderstood) : visit.Serve(_log));
        using var present = Honest(_log);
        await using var client = await AngelfishClient.ConnectAsync([old.Address], new() { ReconnectTimeout = TimeSpan.Zero });
        await client.SubmitAsync(new byte[] { 1 }).WaitAsync(Wait.Limit);
        Assert.Contains("upgrade", (await Assert.ThrowsAsync<IOException>(() => client.SubmitOnceAsync(new byte[1]))).Message);
        Assert.Contains("upgrade", (await client.GetStatusAsync()).Single().Problem);

        await using var both = ClientOf(Patient, old, present);
        await both.SubmitOnceAsync(new byte[1]).WaitAsync(Wait.Limit);
        Assert.Equal((1, 1), (old.Received.Count, present.Received.Count));
    }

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
    public async Task An_envelope_that_expires_on_its_way_is_sealed_afresh_only_if_no_copy_was_shown(bool wasOrdered)
    {
        using var dying = new MockNode(async visit =>
        {
            if (visit.Mode == ClientMode.SubmitWithFailover && _log.Head.Commit == 0)
            {
                await visit.Welcome();
                byte[] envelope = await visit.Take();
                _log.Add([9], wasOrdered ? envelope : [9]);
                _log.Pass(OnceEnvelope.Window);
                _log.Add();
            }
            visit.Close();
        });
        using var other = Honest(_log);
        await using var client = ClientOf(Patient, dying, other);
        var receipt = await client.SubmitOnceAsync(new byte[] { 5 }).WaitAsync(Wait.Limit);
        Assert.Equal(wasOrdered ? new Receipt(1, 1) : new Receipt(4, 0), receipt);
        var shown = await client.FollowOnceAsync().Take((int)_log.Head.Commit).ToListAsync();
        Assert.Equal(
            [receipt.Commit], shown.Where(each => each.Transactions.Any(one => one.Span[0] == 5)).Select(each => each.Index));
    }

    [Fact]
    public async Task An_envelope_that_was_sealed_by_a_false_head_gets_no_receipt()
    {
        using var liar = new MockNode(async visit =>
        {
            await visit.Welcome(new LogHead(1, 10 * OnceEnvelope.Window));
            await (visit.Mode == ClientMode.SubmitWithFailover ? visit.Take() : Task.CompletedTask);
            visit.Close();
        });
        using var other = Honest(_log);
        await using var client = ClientOf(Patient, liar, other);
        var error =
            await Assert.ThrowsAsync<OutcomeUnknownException>(() => client.SubmitOnceAsync(new byte[1]).WaitAsync(Wait.Limit));
        Assert.Contains("false end of the log", error.Message);
    }

    /// <summary>It reads transactions, and answers none.</summary>
    private static MockNode Swallowing() => new(async visit =>
    {
        await visit.Welcome();
        while (true)
            await visit.Take();
    });
}
