using System.Buffers;
using System.Diagnostics;

namespace Angelfish.Client;

/// <summary>
/// One connection that takes transactions from the backlog. Once it is retired it takes no more, but stays open for the receipts
/// that it is owed.
/// </summary>
/// <param name="patience">How long the node may take over its first receipt before it is retired.</param>
internal sealed class SubmitLine(Nodes nodes, NodeConnection node, Backlog backlog, DoubtfulReceipts doubtful, TimeSpan patience)
{
    public const string TooOld = "runs a release that cannot take a transaction that is to be shown once; upgrade it";

    private const int WriteBytes = 64 * 1024;

    private static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(100);

    /// <summary>An envelope is not sealed by an older head than this, unless receipts are on their way.</summary>
    private static readonly TimeSpan HeadLife = TimeSpan.FromMilliseconds(100);

    private readonly OwedReceipts _owed = new(backlog, doubtful);
    private readonly TaskCompletionSource<Exception> _retired = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private (LogHead Value, long At) _head;

    /// <summary>The node's first head counts as the answer to a probe.</summary>
    private bool _isProbing = node.Mode == ClientMode.SubmitWithFailover;
    private bool _hasJustAnswered;
    private bool _isWriting;
    private bool _isClosed;
    private long _awaitedSince = Stopwatch.GetTimestamp();

    /// <summary>Completes with the reason.</summary>
    public Task<Exception> Retired => _retired.Task;

    /// <summary>Whether it has given a receipt, or has been left with nothing to do.</summary>
    public bool HasServed { get; private set; }

    /// <summary>Whether it was retired for being slow.</summary>
    public bool HasStalled { get; private set; }

    /// <summary>Completes when it is closed.</summary>
    public Task RunAsync() => Task.WhenAll(Task.Run(SendAsync), Task.Run(ReceiveAsync), WatchAsync());

    /// <summary>The caller has the backlog's lock.</summary>
    public void Close(Exception cause)
    {
        if (_isClosed)
            return;
        _isClosed = true;
        _owed.End(cause);
        Retire(cause);
        ThreadPool.QueueUserWorkItem(connection => connection.Dispose(), node, preferLocal: false);
    }

    private static bool HasPassed(TimeSpan limit, long? since) =>
        limit != Timeout.InfiniteTimeSpan && since is long start && Stopwatch.GetElapsedTime(start) >= limit;

    private void Retire(Exception cause)
    {
        _retired.TrySetResult(cause);
        backlog.Wake();
    }

    private async Task SendAsync()
    {
        var output = new ArrayBufferWriter<byte>();
        try
        {
            while (true)
            {
                Task? idle;
                lock (backlog.Gate)
                {
                    output.ResetWrittenCount();
                    if (!Retired.IsCompleted)
                        Fill(output);
                    if (Retired.IsCompleted && output.WrittenCount == 0)
                        return;
                    (idle, _isWriting) = (output.WrittenCount == 0 ? backlog.Changed : null, output.WrittenCount > 0);
                }

                if (idle is null)
                    await node.Stream.WriteAsync(output.WrittenMemory).ConfigureAwait(false);
                else
                    await idle.ConfigureAwait(false);
            }
        }
        catch (Exception error)
        {
            // The reader closes the line, since the node may have said what it took.
            lock (backlog.Gate)
                Retire(new IOException($"cannot send to {node.Name}: {error.Message}", error));
        }
    }

    private void Fill(ArrayBufferWriter<byte> output)
    {
        (bool mayProbe, _hasJustAnswered) = (!_hasJustAnswered && node.Mode == ClientMode.SubmitWithFailover, false);
        long now = Stopwatch.GetTimestamp();
        while (!_isProbing && output.WrittenCount < WriteBytes && backlog.TryPeek(out Part next))
        {
            if (next.Of.IsOnce && node.Mode != ClientMode.SubmitWithFailover)
            {
                Retire(new IOException($"{node.Name} {TooOld}"));
                return;
            }

            // What goes to a frozen node cannot go to another, unless it is an envelope. So an idle node first shows life.
            _awaitedSince = _owed.IsEmpty ? now : _awaitedSince;
            _isProbing = mayProbe && _owed.IsEmpty && (next.Of.IsOnce ? HasPassed(HeadLife, _head.At) : nodes.Count > 1);
            if (_isProbing)
            {
                output.Write<byte>([0, 0, 0, 0]);
                return;
            }

            Part part = backlog.Take(WriteBytes, out int length);
            _owed.Add(part, now, _head.Value);
            output.Write(part.Of.Framed.Slice(part.Offset, length));
        }
    }

    private async Task ReceiveAsync()
    {
        try
        {
            while (true)
            {
                ReplyKind kind = await node.PeekAsync(default).ConfigureAwait(false);
                if (kind == ReplyKind.Head)
                    OnHead(await node.ReadHeadAsync(default).ConfigureAwait(false));
                else if (kind == ReplyKind.Stopped)
                    OnStopped(await node.ReadStoppedAsync(default).ConfigureAwait(false));
                else
                    OnReceipts(await node.ReadReceiptsAsync(default).ConfigureAwait(false));
            }
        }
        catch (Exception error)
        {
            lock (backlog.Gate)
                Close(error as IOException ?? new IOException($"the connection to {node.Name} failed: {error.Message}", error));
        }
    }

    private void OnHead((LogHead Head, bool AnswersProbe) reply)
    {
        lock (backlog.Gate)
        {
            _head = (reply.Head, Stopwatch.GetTimestamp());
            if (!reply.AnswersProbe || !_isProbing)
                return;
            (_isProbing, _hasJustAnswered) = (false, true);
            backlog.Wake();
        }
    }

    private void OnReceipts(ReceiptRun run)
    {
        lock (backlog.Gate)
        {
            if (!_owed.TryAnswer(run, _head.Value))
                throw new IOException($"{node.Name} sent a receipt for nothing that was submitted");
            (_awaitedSince, patience) = (Stopwatch.GetTimestamp(), nodes.Options.FailoverTimeout);
            HasServed |= !_owed.HasBeenDoubted;
            if (_owed.HasBeenDoubted && !Retired.IsCompleted)
                Retire(new IOException($"{node.Name} gave a receipt for an envelope that may have expired"));
        }
    }

    private void OnStopped(Stop stop)
    {
        lock (backlog.Gate)
        {
            if (!_owed.TryKeep(stop.Taken))
                throw new IOException($"{node.Name} says that it took an impossible number of transactions");
            if (!stop.ExpectsReceipts)
                _owed.ResendEnvelopes();
            Retire(new IOException($"{node.Name} refused: {stop.Reason}"));
        }
    }

    private async Task WatchAsync()
    {
        using var timer = new PeriodicTimer(Tick);
        for (bool isOpen = true; isOpen && await timer.WaitForNextTickAsync().ConfigureAwait(false);)
        {
            lock (backlog.Gate)
            {
                if (!_isClosed)
                    Judge();
                isOpen = !_isClosed;
            }
        }
    }

    private void Judge()
    {
        TimeSpan limit = nodes.Options.ReceiptTimeout;
        if (Retired.IsCompleted && !_owed.IsAwaited)
        {
            Close(Retired.Result);
        }
        else if (_owed.IsEmpty && !_isProbing && !_isWriting)
        {
            HasServed |= !backlog.TryPeek(out _);
        }
        else if (HasPassed(limit, _awaitedSince))
        {
            Close(new IOException($"{node.Name} has owed an answer for {limit.TotalSeconds:0.###} s"));
        }
        else if (nodes.Count > 1 && !HasStalled && (HasPassed(patience, _awaitedSince) || HasPassed(limit, _owed.OldestSentAt)))
        {
            HasStalled = true;
            _owed.ResendEnvelopes();
            Retire(new IOException($"{node.Name} is too slow with its answers"));
        }
    }
}
