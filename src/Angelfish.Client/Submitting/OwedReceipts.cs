namespace Angelfish.Client;

/// <summary>What one node has been sent and has not answered. It is used only under the backlog's lock.</summary>
internal sealed class OwedReceipts(Backlog backlog, DoubtfulReceipts doubtful)
{
    private Queue<Owed> _owed = new();

    /// <summary>How many of the first part's transactions have their receipts.</summary>
    private int _firstAnswered;
    private long _sent;
    private long _answered;

    public bool IsEmpty => _owed.Count == 0;

    /// <summary>Whether an envelope has got a receipt that may lie outside its window.</summary>
    public bool HasBeenDoubted { get; private set; }

    public bool IsAwaited => _owed.Any(owed => !owed.Part.Of.IsDone);

    public long? OldestSentAt => _owed.TryPeek(out Owed owed) ? owed.SentAt : null;

    /// <param name="head">The latest that the node has told.</param>
    public void Add(Part part, long now, LogHead head)
    {
        Submission submission = part.Of;
        if (submission is { IsOnce: true, IsSealed: false })
        {
            OnceEnvelope.Seal(submission.EnvelopeBytes, head);
            submission.IsSealed = true;
        }

        long expiry = submission.IsOnce ? OnceEnvelope.ExpiryOf(submission.EnvelopeBytes) : 0;
        _owed.Enqueue(new Owed(part, now, expiry, HasOpened: expiry - OnceEnvelope.TimeOf(head) <= OnceEnvelope.Window));
        (_sent, submission.Sent) = (_sent + part.Count, submission.Sent + part.Count);
    }

    /// <param name="head">The latest that the node has told, which is at or past these receipts.</param>
    /// <returns>Whether the node can have given them.</returns>
    public bool TryAnswer(ReceiptRun run, LogHead head)
    {
        (Receipt next, int left) = run;
        if (left <= 0 || left > _sent - _answered || next.Commit < 1 || next.Position < 0)
            return false;
        for (_answered += left; left > 0;)
        {
            Owed owed = _owed.Peek();
            int count = Math.Min(left, owed.Part.Count - _firstAnswered);
            if (owed.Part.Of is { IsOnce: true, IsDone: false })
                AnswerOnce(owed, next, head);
            else
                owed.Part.Of.OnReceipts(owed.Part.First + _firstAnswered, count, next);
            (next, left) = (next with { Position = next.Position + count }, left - count);
            if ((_firstAnswered = (_firstAnswered + count) % owed.Part.Count) == 0)
                _owed.Dequeue();
        }

        return true;
    }

    /// <summary>What the node has not taken goes back to the backlog.</summary>
    /// <returns>Whether the node can have taken that many.</returns>
    public bool TryKeep(long taken)
    {
        if (taken < _answered || taken > _sent)
            return false;
        (Queue<Owed> kept, List<Part> untaken, long left) = (new(), [], taken - _answered + _firstAnswered);
        foreach (Owed owed in _owed)
        {
            int count = (int)Math.Min(left, owed.Part.Count);
            if (count > 0)
                kept.Enqueue(owed with { Part = owed.Part with { Count = count } });
            if (count < owed.Part.Count)
                untaken.Add(owed.Part.Skip(count));
            left -= count;
            owed.Part.Of.Sent -= owed.Part.Of.IsOnce ? 0 : owed.Part.Count - count;
        }

        (_owed, _sent) = (kept, taken);
        if (_owed.TryPeek(out Owed first) && first.Part.Count == _firstAnswered)
            (_, _firstAnswered) = (_owed.Dequeue(), 0);
        backlog.PutBack(untaken);
        return true;
    }

    /// <summary>Envelopes go to another node too. A receipt from this one still counts.</summary>
    public void ResendEnvelopes() => backlog.PutBack(
        [.. _owed.Select(owed => owed.Part).Where(part => part is { IsLive: true, Of.IsOnce: true })
            .Select(part => Part.Anew(part.Of))]);

    /// <summary>No more receipts will come.</summary>
    public void End(Exception cause)
    {
        ResendEnvelopes();
        foreach (Owed owed in _owed.Where(owed => !owed.Part.Of.IsOnce))
            owed.Part.Of.Fail(cause);
        (_owed, _firstAnswered, _answered) = (new(), 0, _sent);
    }

    /// <summary>A copy that was ordered within its window is shown, or else an earlier one is.</summary>
    private void AnswerOnce(in Owed owed, Receipt receipt, LogHead head)
    {
        Submission submission = owed.Part.Of;
        if (owed.HasOpened && OnceEnvelope.TimeOf(head) <= owed.Expiry)
        {
            if (OnceEnvelope.ExpiryOf(submission.EnvelopeBytes) == owed.Expiry)
                submission.OnReceipts(0, 1, receipt);
        }
        else if (owed.Part.IsLive)
        {
            doubtful.Add(submission);
            HasBeenDoubted = true;
        }
    }

    /// <param name="HasOpened">Whether the envelope's window had opened at the node when it was sent.</param>
    private readonly record struct Owed(Part Part, long SentAt, long Expiry, bool HasOpened);
}
