using System.Net.Sockets;
using Angelfish.Client;
using static Angelfish.Tests.MockNode;

namespace Angelfish.Tests;

/// <summary>Submitting, against nodes that are scripted to stop, stall and lie. Their timeouts need a quiet machine.</summary>
[Collection(nameof(RealProcesses))]
public class FailoverTests
{
    private static readonly AngelfishClientOptions Patient = new() { FailoverTimeout = Wait.Limit };
    private static readonly AngelfishClientOptions Quick = new() { FailoverTimeout = TimeSpan.FromSeconds(1) };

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
            new() { FailoverTimeout = TimeSpan.FromSeconds(1), ReceiptTimeout = TimeSpan.FromSeconds(2) }, stalled, other);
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
        var error = await Assert.ThrowsAsync<IOException>(() => client.SubmitAsync(new byte[1]).WaitAsync(Wait.Limit));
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
    public async Task A_node_that_works_steadily_through_a_long_pipeline_leaves_nothing_unknown()
    {
        using var steady = new MockNode(async visit =>
        {
            await visit.Welcome();
            for (int i = 0; i < 40; i++, await Task.Delay(50))
                await visit.Receipts(_log.Add(await visit.Take()));
        });
        await using var client = ClientOf(new() { ReceiptTimeout = TimeSpan.FromSeconds(1.5) }, steady);
        var receipts = await Task.WhenAll(Enumerable.Range(0, 40).Select(_ => client.SubmitAsync(new byte[1])));
        Assert.Equal(40, receipts[^1].Commit);
    }

    [Fact]
    public async Task A_node_that_stops_reading_but_gives_every_receipt_does_not_hang_the_client()
    {
        var met = new TaskCompletionSource<Visit>();
        using var liar = new MockNode(visit => visit.Welcome().ContinueWith(_ => met.TrySetResult(visit)));
        using var honest = Honest(_log);
        var nodes = AngelfishClient.Prepare([liar.Address, honest.Address], new(), null);
        using var over = new CancellationTokenSource();
        var backlog = new Backlog(Timeout.InfiniteTimeSpan);
        _ = new Dispatcher(nodes, backlog, new DoubtfulReceipts(nodes, backlog, over.Token)).RunAsync(over.Token);
        var open = Enumerable.Range(0, 32).Select(_ => backlog.Submit(new(new byte[1 << 20], isOnce: false), default)).ToList();
        Visit visit = await met.Task;
        await Task.Delay(500);

        // A real liar would have to guess how many have fitted the socket's buffers.
        await visit.Receipts(1, open.Count - backlog.Length);
        await Task.WhenAll(open).WaitAsync(Wait.Limit);
        Assert.NotEmpty(honest.Received);
        over.Cancel();
    }

    /// <summary>It reads transactions, and answers none.</summary>
    private static MockNode Swallowing() => new(async visit =>
    {
        await visit.Welcome();
        while (true)
            await visit.Take();
    });
}
