namespace Angelfish.Protocol;

/// <summary>The asking for one thing, from its first fetch to its answer.</summary>
internal struct Inquiry(TimeSpan dueAt)
{
    /// <summary>When to ask next.</summary>
    public TimeSpan DueAt = dueAt;

    public TimeSpan AskedAt;

    /// <summary>Those asked in this pass through the peers.</summary>
    public ValidatorSet Asked;

    /// <summary>The peer that was asked last, if it was asked alone.</summary>
    public ValidatorId? Awaited;

    /// <summary>Whether that peer should have the answer, so that its silence counts against it.</summary>
    public bool IsOwed;

    public int Passes;

    public readonly bool HasBegun => Passes > 0 || !Asked.IsEmpty;
}

/// <summary>
/// The one way in which a fetch leaves. It asks a prompt peer, moves on after a few of the round trips that prompt peers
/// take, and remembers who was slow. The wait doubles with each pass through all peers.
/// </summary>
internal sealed class Asker(Context context, Accounts accounts, Pace pace)
{
    private const int AnswersPerWait = 3;

    /// <summary>What is known of a peer's answers counts half after this many timeouts, so it is tried again.</summary>
    private const int TimeoutsToForgetHalf = 2;

    private readonly (TimeSpan Took, TimeSpan At)[] _answers = new (TimeSpan, TimeSpan)[ValidatorSet.Capacity];
    private int _turn;

    /// <summary>When a part of any commit that we lack had last been asked of every linked peer in vain.</summary>
    public TimeSpan ExhaustedAt { get; private set; } = TimeSpan.MinValue;

    /// <summary>Asks one peer that has not been asked in this pass: a prompt one, and a holder while any is left.</summary>
    /// <param name="queuedBytes">The size of the answer, and of those that are expected before it.</param>
    public void AskOne(ref Inquiry inquiry, in Fetch fetch, in ValidatorSet holders, long queuedBytes = 0)
    {
        if (inquiry is { Awaited: ValidatorId silent, IsOwed: true })
            _answers[silent.Value] = (Took(silent).AtLeast(2 * (context.Now - inquiry.AskedAt)), context.Now);
        ValidatorSet sources = context.Sources;
        if (!sources.IsEmpty && inquiry.Asked.Covers(sources))
        {
            (inquiry.Asked, inquiry.Passes) = (default, inquiry.Passes + 1);
            ExhaustedAt = fetch.CommitIndex > 0 || fetch.Kind == FetchKind.Base ? context.Now : ExhaustedAt;
        }

        ValidatorSet left = sources - inquiry.Asked;
        inquiry.Awaited = Choose((left & holders).IsEmpty ? left : left & holders);
        if (inquiry.Awaited is ValidatorId peer)
        {
            inquiry.Asked.Add(peer);
            inquiry.IsOwed = holders.Contains(peer);
            Send(ValidatorSet.Of(peer), fetch);
        }

        // Commit records come in many pieces from one peer, so only they may ever need more than a timeout or two.
        TimeSpan longest = fetch.Kind is FetchKind.History or FetchKind.Base
            ? context.Settings.MaxTimeout.AtLeast(context.Settings.Timeout)
            : 2 * context.Settings.Timeout;
        TimeSpan wait = (AnswersPerWait * Quickest(sources).AtLeast(pace.RoundTrip)).AtMost(context.Settings.Timeout / 2);
        (inquiry.AskedAt, inquiry.DueAt) =
            (context.Now, context.Now + (wait + Pace.Transfer(queuedBytes)).Doubled(inquiry.Passes, longest));
    }

    /// <summary>Asks several peers at once, for what none of them need have. So nobody is blamed for silence.</summary>
    public void AskAll(ref Inquiry inquiry, in Fetch fetch, in ValidatorSet peers, TimeSpan wait = default)
    {
        Send(peers & context.Linked, fetch);
        PutOff(ref inquiry, wait);
    }

    /// <summary>Counts as a pass in which nobody was asked.</summary>
    public void PutOff(ref Inquiry inquiry, TimeSpan wait = default)
    {
        inquiry.Awaited = null;
        inquiry.DueAt = context.Now + wait.AtLeast(pace.Patience).Doubled(inquiry.Passes++, 2 * context.Settings.Timeout);
    }

    /// <summary>Returns whether an author's account pays for this many fetches that only its own word calls for.</summary>
    public bool MayAskFor(ValidatorId author, int fetches = 1) =>
        author == context.Self || accounts[author].Inquiries.TrySpend(fetches * Prices.Inquiry, context.Now);

    /// <summary>Asks once, for what something else will ask again if need be.</summary>
    public void Send(in ValidatorSet peers, in Fetch fetch) => context.Outbox.Send(peers, fetch.Write(context.Scratch));

    public void ExpectPayload(ValidatorId peer, int bytes) => accounts[peer].OnAskedForPayload(bytes);

    public void OnAnswer(in Inquiry inquiry, ValidatorId sender)
    {
        if (inquiry.Awaited?.Value == sender.Value)
            _answers[sender.Value] = ((Took(sender) + (context.Now - inquiry.AskedAt)) / 2, context.Now);
    }

    /// <summary>How long the peer is expected to take.</summary>
    private TimeSpan Took(ValidatorId peer)
    {
        (TimeSpan took, TimeSpan at) = _answers[peer.Value];
        long halvings = (context.Now - at).Ticks / (TimeoutsToForgetHalf * context.Settings.Timeout.Ticks);
        return new TimeSpan(took.Ticks >> (int)Math.Min(halvings, 62)).AtLeast(pace.RoundTripTo(peer) + Pace.Grain);
    }

    private TimeSpan Quickest(in ValidatorSet peers)
    {
        TimeSpan quickest = context.Settings.MaxTimeout.AtLeast(context.Settings.Timeout);
        foreach (ValidatorId peer in peers)
            quickest = quickest.AtMost(Took(peer));
        return quickest;
    }

    /// <summary>The peers that take at most twice as long as the quickest share the requests in turn.</summary>
    private ValidatorId? Choose(in ValidatorSet peers)
    {
        (ValidatorSet prompt, TimeSpan longest) = (default, 2 * Quickest(peers));
        foreach (ValidatorId peer in peers)
        {
            if (Took(peer) <= longest)
                prompt.Add(peer);
        }

        prompt = prompt.IsEmpty ? peers : prompt;
        int skip = (++_turn & int.MaxValue) % Math.Max(1, prompt.Count);
        foreach (ValidatorId peer in prompt)
        {
            if (skip-- == 0)
                return peer;
        }
        return null;
    }
}
