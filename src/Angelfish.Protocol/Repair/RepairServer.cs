namespace Angelfish.Protocol;

/// <summary>Answers statuses and fetches, as far as the asker's account pays. What is refused is asked again.</summary>
internal sealed class RepairServer(
    Context context, Accounts accounts, RoundTable rounds, Votes votes, OutputQueue output, Checkpoints checkpoints,
    StatusSender statuses, Rejoin rejoin, Voice voice, PeerRounds peerRounds, ParcelStore parcels, Holdups holdups)
{
    /// <summary>The last leaders of what a peer lacks certify all that was ordered before them.</summary>
    private const int OldLeadersSigned = 2;

    private readonly List<RoundHoldings> _holdings = new(Status.MaxRounds + Status.RoundsAsked);

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnStatus(ValidatorId peer, ReadOnlySpan<byte> message)
    {
        if (!Status.TryRead(message, context.Committee, out Status status, _holdings))
            return false;
        peerRounds.OnStatus(peer, status);
        rejoin.OnStatus(peer, status);
        if (!accounts[peer].Requests.TrySpend(Prices.Status, context.Now))
            return true;

        long sentBefore = context.Outbox.MessageBytes;
        if (status.Abstains && !context.Abstains)
            statuses.SendTo(ValidatorSet.Of(peer));
        Round unlisted = Round.Later(status.Round, _holdings.Count > 0 ? _holdings[^1].Round : default) + 1;
        for (; unlisted <= status.Round + Status.RoundsAsked; unlisted++)
            _holdings.Add(default(RoundHoldings) with { Round = unlisted });
        foreach (RoundHoldings holdings in _holdings)
            SendRound(peer, status, holdings);
        SignLastLeaders(peer);
        checkpoints.Share(peer, status.CertifiedCheckpoint);
        ChargeBytes(peer, sentBefore);
        return true;
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnFetch(ValidatorId peer, ReadOnlySpan<byte> message)
    {
        if (!Fetch.TryRead(message, context.Committee, out Fetch fetch))
            return false;
        if (fetch.Kind == FetchKind.Header && fetch.Slot.Author == context.Self && rounds.Admit(fetch.Slot) is not null)
            rounds.Get(fetch.Slot.Round).IsOursAwaited = true;
        TimeSpan price = fetch.Kind is FetchKind.History or FetchKind.Base ? Prices.Status : Prices.Fetch;
        if (!accounts[peer].Requests.TrySpend(price, context.Now))
            return true;

        long sentBefore = context.Outbox.MessageBytes;
        SlotState? state = fetch.Slot.IsParcel ? null : rounds.FindKept(fetch.Slot);
        if (fetch.Kind is FetchKind.OrderedHeader or FetchKind.History)
            context.Host.SendArchived(peer, fetch);
        else if (fetch.Kind == FetchKind.Base)
            context.Host.SendArchived(peer, Fetch.Base(checkpoints.Reached.Index));
        else if (fetch.Kind == FetchKind.Payload)
            SendPayload(peer, state?.Payload.Info.Digest == fetch.Digest ? state.Payload.At : null, fetch);
        else if (fetch.Kind == FetchKind.Parcel)
            SendParcel(peer, fetch);
        else if (fetch.Kind == FetchKind.Header && state is not null)
            SendHeader(ValidatorSet.Of(peer), state, fetch.Digest);
        else if (state is not null)
            SendCertification(ValidatorSet.Of(peer), state, payer: peer);
        ChargeBytes(peer, sentBefore);
        return true;
    }

    /// <summary>The same for one who may have only what is ordered. Another epoch's slots mean nothing here.</summary>
    public bool OnOutsidersFetch(ValidatorId peer, ReadOnlySpan<byte> message, bool isOfOurEpoch)
    {
        if (!Fetch.TryRead(message, isOfOurEpoch ? context.Committee : null, out Fetch fetch))
            return false;
        if (fetch.Kind is FetchKind.Header or FetchKind.Certification)
            return true;
        if (isOfOurEpoch)
            return OnFetch(peer, message);
        if (fetch.Kind != FetchKind.Base && fetch.CommitIndex > 0 && fetch.CommitIndex <= context.Committee.Base.Index
            && accounts[peer].Requests.TrySpend(fetch.Kind == FetchKind.History ? Prices.Status : Prices.Fetch, context.Now))
        {
            context.Host.SendArchived(peer, fetch, fetch.IsForBacklog(output.Last.Index));
        }

        return true;
    }

    /// <summary>
    /// Sends our echo and the vertex's certificate. Where a descendant certifies it, that one's go too, and the peer
    /// fetches its way down. Where the echoes were unanimous, each peer's own echo is all there is to send.
    /// </summary>
    /// <param name="payer">Without one, an old echo that was never signed stays so.</param>
    public void SendCertification(in ValidatorSet recipients, SlotState state, ValidatorId? payer = null)
    {
        SendEcho(recipients, state, payer);
        if (state.Certification == Certification.Descendant)
        {
            while (state.Certification == Certification.Descendant && rounds.FindKept(state.NamedBy) is SlotState descendant)
                state = descendant;
            SendEcho(recipients, state, payer);
        }
        if (state.Live is { Certificate.Length: > 0 } vertex)
            context.Outbox.Send(recipients, vertex.Certificate.Written);
        else if (!state.CertificateAt.IsNone)
            context.Outbox.SendStored(recipients, state.CertificateAt, state.Slot);
    }

    private void ChargeBytes(ValidatorId peer, long sentBefore) =>
        accounts[peer].Requests.Charge(Prices.Bytes(context.Outbox.MessageBytes - sentBefore), context.Now);

    private void SendEcho(in ValidatorSet recipients, SlotState state, ValidatorId? payer)
    {
        if (!rounds.IsLongOrdered(state) || IsPaidFor(state.Echo, payer))
            voice.Send(ref state.Echo, recipients);
    }

    /// <summary>The log keeps no signatures, so after a restart old votes and timeouts are unsigned too.</summary>
    private void SendOwn(ValidatorId peer, ref OwnShare own)
    {
        bool isLight = context.Committee.HasUnsignedVotes && own is { Stage: SigningStage.Unsigned, Statement.Kind: Tag.Vote };
        if (isLight && context.MaySay(own.Statement))
            voice.SendUnsigned(own, ValidatorSet.Of(peer));
        else if (IsPaidFor(own, peer))
            voice.Send(ref own, ValidatorSet.Of(peer));
    }

    private bool IsPaidFor(in OwnShare own, ValidatorId? payer) =>
        own.Stage != SigningStage.Unsigned
        || (payer is ValidatorId peer && accounts[peer].Signatures.TrySpend(Prices.Signature(context.Committee), context.Now));

    private void SignLastLeaders(ValidatorId peer)
    {
        for (int i = _holdings.Count - 1, left = OldLeadersSigned; i >= 0 && left > 0; i--)
        {
            if (rounds.FindKept(_holdings[i].Round) is not RoundState round || _holdings[i].Certified.Contains(round.MainLeader)
                || round[round.MainLeader] is not { IsCertified: true } leader)
            {
                continue;
            }

            left--;
            if (leader.Echo.Stage == SigningStage.Unsigned)
                SendEcho(ValidatorSet.Of(peer), leader, peer);
        }
    }

    private void SendRound(ValidatorId peer, in Status status, in RoundHoldings holdings)
    {
        if (rounds.FindKept(holdings.Round) is not RoundState round)
            return;
        SendVertices(peer, round, holdings);
        SendTimeouts(peer, round, holdings);
        if (!holdings.Votes.Contains(context.Self))
            SendOwn(peer, ref round.OwnVote);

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
            SendOwn(peer, ref round.OwnTimeout);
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

    private void SendParcel(ValidatorId peer, in Fetch fetch)
    {
        Parcel? parcel = parcels.Find(fetch.Digest);
        if (parcel is { WasPushed: true } && context.Peers.Contains(peer))
            holdups.OnFetch(peer, parcel.Label);
        SendPayload(peer, parcel is { At.IsNone: false } ? parcel.At : null, fetch);
    }

    private void SendPayload(ValidatorId peer, LogPosition? held, in Fetch fetch)
    {
        LogPosition at = held ?? output.FindPayload(fetch.CommitIndex, fetch.Key);
        bool isBacklog = fetch.IsForBacklog(output.Last.Index);
        if (!at.IsNone && !isBacklog)
            context.Outbox.SendStored(ValidatorSet.Of(peer), at, fetch.Slot);
        else if (fetch.CommitIndex > 0)
            context.Host.SendArchived(peer, fetch, isBacklog);
    }
}
