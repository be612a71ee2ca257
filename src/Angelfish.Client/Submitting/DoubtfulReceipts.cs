namespace Angelfish.Client;

/// <summary>
/// Looks in the log for envelopes whose receipts may lie outside their windows. One that has expired without being shown never
/// will be, so it is sealed afresh and sent again.
/// </summary>
internal sealed class DoubtfulReceipts(Backlog backlog, Func<long, IAsyncEnumerable<Commit>> follow)
{
    private Dictionary<EnvelopeId, Doubt> _doubts = [];
    private bool _isLooking;

    /// <summary>The caller has the backlog's lock.</summary>
    public void Add(Submission submission, Receipt receipt)
    {
        _doubts[OnceEnvelope.IdOf(submission.EnvelopeBytes)] =
            new Doubt(submission, submission.FirstCommit, receipt.Commit, OnceEnvelope.ExpiryOf(submission.EnvelopeBytes));
        submission.Turn++;
        if (!_isLooking)
            _ = Task.Run(LookAsync);
        _isLooking = true;
    }

    private async Task LookAsync()
    {
        while (TakeDoubts() is { Count: > 0 } doubts)
        {
            try
            {
                long end = await SearchAsync(doubts).ConfigureAwait(false);
                lock (backlog.Gate)
                    backlog.PutBack([.. doubts.Values.Where(doubt => TryRenew(doubt, end)).Select(doubt => Part.Anew(doubt.Of))]);
            }
            catch (Exception error)
            {
                Exception cause = error is ObjectDisposedException
                    ? error
                    : new IOException($"it may have expired on its way, and the log cannot be read: {error.Message}", error);
                lock (backlog.Gate)
                    doubts.Values.ToList().ForEach(doubt => doubt.Of.Fail(cause));
            }
        }
    }

    private Dictionary<EnvelopeId, Doubt> TakeDoubts()
    {
        lock (backlog.Gate)
        {
            (Dictionary<EnvelopeId, Doubt> taken, _doubts, _isLooking) = (_doubts, [], _doubts.Count > 0);
            return taken;
        }
    }

    /// <summary>Settles those that it finds, and returns the log's time up to which it has looked.</summary>
    private async Task<long> SearchAsync(Dictionary<EnvelopeId, Doubt> doubts)
    {
        long first = doubts.Values.Min(doubt => Math.Min(doubt.FirstCommit, doubt.ReceiptCommit));
        long last = doubts.Values.Max(doubt => doubt.ReceiptCommit), lastExpiry = doubts.Values.Max(doubt => doubt.Expiry);
        long time = 0;
        await foreach (Commit commit in follow(first).ConfigureAwait(false))
        {
            time = OnceEnvelope.TimeOf(commit);
            for (int position = 0; position < commit.Transactions.Count; position++, time++)
            {
                ReadOnlySpan<byte> transaction = commit.Transactions[position].Span;
                if (OnceEnvelope.Is(transaction) && OnceEnvelope.IsInTime(OnceEnvelope.ExpiryOf(transaction), time)
                    && doubts.Remove(OnceEnvelope.IdOf(transaction), out Doubt found))
                {
                    lock (backlog.Gate)
                        found.Of.OnReceipts(0, 1, new Receipt(commit.Index, position));
                }
            }

            // Waiting for those that have not expired by their receipts could take hours.
            if (doubts.Count == 0 || commit.Index >= last || time >= lastExpiry)
                break;
        }

        return time;
    }

    private static bool TryRenew(Doubt doubt, long end)
    {
        if (end < doubt.Expiry)
            doubt.Of.Fail(new IOException("a node has given a false receipt, or told a false end of the log"));
        doubt.Of.FirstCommit = 0;
        return !doubt.Of.IsDone;
    }

    private readonly record struct Doubt(Submission Of, long FirstCommit, long ReceiptCommit, long Expiry);
}
