namespace Angelfish.Client;

/// <summary>
/// Looks in the log for envelopes whose receipts may lie outside their windows. One that is nowhere in its window never will
/// be shown, so it is sealed afresh. That takes no single node's word. In any other doubt, the same bytes are sent again.
/// </summary>
internal sealed class DoubtfulReceipts(Nodes nodes, Backlog backlog, CancellationToken disposal)
{
    private List<Doubt> _doubts = [];
    private bool _isLooking;

    /// <summary>The caller has the backlog's lock.</summary>
    public void Add(Submission submission)
    {
        ReadOnlySpan<byte> envelope = submission.EnvelopeBytes;
        _doubts.Add(new Doubt(submission, OnceEnvelope.IdOf(envelope), OnceEnvelope.ExpiryOf(envelope)));
        submission.Turn++;
        if (!_isLooking)
            _ = Task.Run(LookAsync, CancellationToken.None);
        _isLooking = true;
    }

    private async Task LookAsync()
    {
        while (TakeDoubts() is { Count: > 0 } doubts)
        {
            // An expiry from a false head must not spoil the search for the others.
            foreach (IGrouping<long, Doubt> near in doubts.GroupBy(doubt => doubt.Expiry / OnceEnvelope.Window))
                await SettleAsync(near.ToDictionary(doubt => doubt.Id)).ConfigureAwait(false);
        }
    }

    private List<Doubt> TakeDoubts()
    {
        lock (backlog.Gate)
        {
            (List<Doubt> taken, _doubts, _isLooking) = (_doubts, [], _doubts.Count > 0);
            return taken;
        }
    }

    private async Task SettleAsync(Dictionary<EnvelopeId, Doubt> doubts)
    {
        (long? end, Exception? failure) = (null, null);
        try
        {
            end = await SearchAsync(doubts).ConfigureAwait(false);
        }
        catch (Exception error) when (error is CommitGoneException or AccessDeniedException or not IOException)
        {
            failure = disposal.IsCancellationRequested
                ? new ObjectDisposedException(nameof(AngelfishClient))
                : new IOException($"it may have expired on its way, and the log cannot be read: {error.Message}", error);
        }
        catch (IOException)
        {
            // The nodes may serve the next time.
        }

        if (end is null && failure is null)
            await Task.Delay(NodeRing.Pause, disposal).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        lock (backlog.Gate)
        {
            foreach ((Submission submission, _, long expiry) in doubts.Values)
            {
                submission.IsSealed = !(end >= expiry);
                if (failure is not null || expiry - OnceEnvelope.Window > end)
                    submission.Fail(failure ?? new IOException("a node has told a false end of the log"));
            }

            backlog.PutBack([.. doubts.Values.Select(doubt => Part.Anew(doubt.Of))]);
        }
    }

    /// <summary>Settles those that it finds. Returns the log's time up to which the others are sure not to be there.</summary>
    private async Task<long?> SearchAsync(Dictionary<EnvelopeId, Doubt> doubts)
    {
        long opening = doubts.Values.Min(doubt => Math.Max(0, doubt.Expiry)) - OnceEnvelope.Window;
        long lastExpiry = doubts.Values.Max(doubt => doubt.Expiry);
        if ((await Heads.FindAsync(nodes, disposal).ConfigureAwait(false)).Commit is not (> 0 and long latest))
            return null;
        Commit commit = await LogSearch.ReadAsync(nodes, latest, default, disposal).ConfigureAwait(false);
        long first = await LogSearch.FindAsync(nodes, commit, opening, disposal).ConfigureAwait(false), time;
        using var follower = new Follower(nodes, first, default, disposal);
        do
        {
            commit = await follower.NextAsync().ConfigureAwait(false);
            if (commit.Index == first && first > 1 && OnceEnvelope.TimeOf(commit) > opening)
                return null;
            time = Take(commit, doubts);
        }
        while (doubts.Count > 0 && commit.Index < latest && time < lastExpiry);
        return doubts.Count == 0 || await LogSearch.IsConfirmedAsync(nodes, commit, disposal).ConfigureAwait(false) ? time : null;
    }

    /// <summary>Returns the time after the commit.</summary>
    private long Take(Commit commit, Dictionary<EnvelopeId, Doubt> doubts)
    {
        long time = OnceEnvelope.TimeOf(commit);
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

        return time;
    }

    private readonly record struct Doubt(Submission Of, EnvelopeId Id, long Expiry);
}
