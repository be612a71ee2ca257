namespace Angelfish.Protocol;

/// <summary>Answers statuses and fetches, at a bounded rate for each peer.</summary>
internal sealed class RepairServer(
    Context context, RoundTable rounds, Votes votes, OutputQueue output, Checkpoints checkpoints, StatusSender statuses,
    Rejoin rejoin)
{
    // Each request spends some of its sender's time, and a peer may be this far in debt. What is refused is asked again.
    private static readonly TimeSpan Burst = TimeSpan.FromMilliseconds(200);
    private static readonly TimeSpan StatusCost = TimeSpan.FromMilliseconds(5);
    private static readonly TimeSpan FetchCost = TimeSpan.FromMicroseconds(20);

    private readonly TimeSpan[] _spentUntil = new TimeSpan[context.Committee.Size];
    private readonly List<RoundHoldings> _holdings = new(Status.MaxRounds);

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnStatus(ValidatorId peer, ReadOnlySpan<byte> message)
    {
        if (!Status.TryRead(message, context.Committee, out Status status, _holdings))
            return false;
        context.PeerRounds.OnStatus(peer, status);
        rejoin.OnStatus(peer, status);
        if (!TrySpend(peer, StatusCost))
            return true;
        if (status.Abstains && !context.Abstention.IsTotal)
            statuses.SendTo(ValidatorSet.Of(peer));
        foreach (RoundHoldings holdings in _holdings)
            SendRound(peer, status, holdings);
        Round unlisted = Round.Later(status.Round, _holdings.Count > 0 ? _holdings[^1].Round : default) + 1;
        for (; unlisted <= status.Round + Status.RoundsAsked; unlisted++)
            SendRound(peer, status, default(RoundHoldings) with { Round = unlisted });
        checkpoints.Share(peer, status.CertifiedCheckpoint);
        return true;
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnFetch(ValidatorId peer, ReadOnlySpan<byte> message)
    {
        if (!Fetch.TryRead(message, context.Committee, out Fetch fetch))
            return false;
        if (!TrySpend(peer, fetch.Kind is FetchKind.History or FetchKind.Base ? StatusCost : FetchCost))
            return true;
        SlotState? state = rounds.FindKept(fetch.Slot);
        if (fetch.Kind is FetchKind.OrderedHeader or FetchKind.History)
            context.Host.SendArchived(peer, fetch);
        else if (fetch.Kind == FetchKind.Base)
            context.Host.SendArchived(peer, Fetch.Base(checkpoints.Reached.Index));
        else if (fetch.Kind == FetchKind.Payload)
            SendPayload(peer, state, fetch);
        else if (fetch.Kind == FetchKind.Header && state is not null)
            SendHeader(ValidatorSet.Of(peer), state, fetch.Digest);
        else if (state is not null)
            SendCertification(ValidatorSet.Of(peer), state);
        return true;
    }

    /// <summary>
    /// Sends our echo and the vertex's certificate. Where a descendant certifies it, that one's go too, and the peer
    /// fetches its way down. Where the echoes were unanimous, each peer's own echo is all there is to send.
    /// </summary>
    public void SendCertification(in ValidatorSet recipients, SlotState state)
    {
        state.Echo.SendTo(context, recipients);
        if (state.Certification == Certification.Descendant)
        {
            while (state.Certification == Certification.Descendant && rounds.FindKept(state.NamedBy) is SlotState descendant)
                state = descendant;
            state.Echo.SendTo(context, recipients);
        }
        if (state.Live is { Certificate.Length: > 0 } vertex)
            context.Outbox.Send(recipients, vertex.Certificate.Written);
        else if (!state.CertificateAt.IsNone)
            context.Outbox.SendStored(recipients, state.CertificateAt, state.Slot);
    }

    private bool TrySpend(ValidatorId peer, TimeSpan cost)
    {
        ref TimeSpan spentUntil = ref _spentUntil[peer.Value];
        if (spentUntil > context.Now + Burst)
            return false;
        spentUntil = (spentUntil > context.Now ? spentUntil : context.Now) + cost;
        return true;
    }

    private void SendRound(ValidatorId peer, in Status status, in RoundHoldings holdings)
    {
        if (rounds.FindKept(holdings.Round) is not RoundState round)
            return;
        SendVertices(peer, round, holdings);
        SendTimeouts(peer, round, holdings);
        if (!holdings.Votes.Contains(context.Self))
            round.OwnVote.SendTo(context, ValidatorSet.Of(peer));

        // Certificates of votes cost pairings, and only those around the peer's round can move it.
        if (round.Ballot is Ballot ballot && Math.Abs(round.Round - status.Round) <= 1)
            votes.Share(peer, ballot, holdings.Votes);
    }

    private void SendVertices(ValidatorId peer, RoundState round, in RoundHoldings holdings)
    {
        foreach (ValidatorId author in context.Committee.Everyone - holdings.Certified)
        {
            SlotState state = round[author];
            if (author == context.Self && state is { IsCertified: false, Live: { HasHeader: true } own })
                context.Outbox.Send(ValidatorSet.Of(peer), own.Header.Message);
            SendCertification(ValidatorSet.Of(peer), state);
        }
    }

    private void SendTimeouts(ValidatorId peer, RoundState round, in RoundHoldings holdings)
    {
        if (holdings.HasTimeoutCertificate)
            return;
        if (!holdings.Timeouts.Contains(context.Self))
            round.OwnTimeout.SendTo(context, ValidatorSet.Of(peer));
        if (round.Ballot is { TimeoutCertificate.Length: > 0 } ballot)
            context.Outbox.Send(ValidatorSet.Of(peer), ballot.TimeoutCertificate.Written);
        else if (round.HasTimeoutCertificate)
            context.Outbox.SendStored(ValidatorSet.Of(peer), round.TimeoutCertificateAt, default);
    }

    private void SendHeader(in ValidatorSet recipients, SlotState state, in Digest digest)
    {
        if (state.Live is { HasHeader: true } vertex && vertex.HeaderDigest == digest)
            context.Outbox.Send(recipients, vertex.Header.Message);
        else if (state.IsCertified && state.Digest == digest && !state.HeaderAt.IsNone)
            context.Outbox.SendStored(recipients, state.HeaderAt, state.Slot);
    }

    private void SendPayload(ValidatorId peer, SlotState? state, in Fetch fetch)
    {
        LogPosition at = state?.Payload.Info.Digest == fetch.Digest
            ? state.Payload.At
            : output.FindPayload(fetch.CommitIndex, fetch.Slot);
        bool isBacklog = fetch.IsForBacklog(output.Last.Index);
        if (!at.IsNone && !isBacklog)
            context.Outbox.SendStored(ValidatorSet.Of(peer), at, fetch.Slot);
        else if (fetch.CommitIndex > 0)
            context.Host.SendArchived(peer, fetch, isBacklog);
    }
}
