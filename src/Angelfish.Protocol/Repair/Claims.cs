namespace Angelfish.Protocol;

/// <summary>
/// A faulty author can let some validators alone certify its vertex. Whoever then names it, by an edge or by a vote, claims
/// to hold what certifies it, and is asked for that without waiting. What a false claim costs falls on its maker.
/// </summary>
internal sealed class Claims(Context context, RoundTable rounds, Pace pace, Asker asker)
{
    /// <summary>Asking all peers costs a claimant one inquiry for this many of them.</summary>
    private const int PeersPerInquiry = 8;

    private readonly List<(Statement Echo, ValidatorId Claimant)> _answers = new(context.ReservedVertices);

    /// <summary>For a header whose edges are not all in the DAG.</summary>
    public void OnEdgesOf(Vertex vertex)
    {
        if (vertex.HasAskedForEdges || vertex.State.IsCertified || context.IsReplaying)
            return;
        vertex.HasAskedForEdges = true;
        Header header = vertex.Header;
        for (int i = vertex.EdgesSettled, count = header.EdgeCount; i < count; i++)
        {
            if (rounds.Find(header.EdgeSlot(i)) is SlotState target)
                OnClaim(target, header.EdgeDigest(i), ValidatorSet.Of(vertex.Slot.Author));
        }
    }

    /// <summary>A peer's echo has come. After a claim, it is that peer's answer.</summary>
    public void OnEcho(ValidatorId peer, in Statement echo)
    {
        if (rounds.Find(echo.Slot) is { IsCertified: false } state && state.Claimants.Contains(peer))
            _answers.Add((echo, peer));
    }

    public void Step()
    {
        foreach ((Statement echo, ValidatorId claimant) in _answers)
            AskForLostEchoes(echo, claimant);
        _answers.Clear();
        LookAtVotes();
    }

    /// <summary>
    /// A claimant that has sent no certificate had every member's echo. The author can have made us forget ours, and then only
    /// the echoers can help. They are asked once in a round trip at most, so an early false claim uses nothing up.
    /// </summary>
    private void AskForLostEchoes(in Statement echo, ValidatorId claimant)
    {
        if (rounds.Find(echo.Slot) is not { IsCertified: false, IsCheckingCertificate: false } state
            || state.Live is { NeedsNoHelp: true }
            || context.Now - state.EchoesAskedAt < pace.RoundTrip
            || !asker.MayAskFor(claimant, 1 + (context.Committee.Size / PeersPerInquiry)))
        {
            return;
        }

        state.EchoesAskedAt = context.Now;
        asker.Send(
            context.Linked - (state.Live?.Echoes.Signers ?? default), new Fetch(FetchKind.Certification, echo.Slot, echo.Digest));
    }

    /// <summary>Looks for votes that support the first leader that we lack, of our round and of the one before.</summary>
    private void LookAtVotes()
    {
        for (Round each = context.Round - 1; each <= context.Round; each++)
        {
            if (rounds.Find(each + 1)?.Ballot is Ballot ballot && rounds.Find(each) is RoundState round
                && round.LeadersDelivered is int lacking && lacking < context.LeadersPerRound)
            {
                SlotState leader = round[round.Leaders[lacking]];
                OnClaim(leader, leader.Live?.VouchedDigest ?? default, ballot.Supporters[lacking]);
            }
        }
    }

    private void OnClaim(SlotState state, in Digest digest, ValidatorSet claimants)
    {
        claimants = (claimants & context.Peers) - state.Claimants;
        if (state.IsCertified || claimants.IsEmpty)
            return;
        state.Claimants |= claimants;
        if (state.Live is not { NeedsNoHelp: true })
            asker.Send(claimants, new Fetch(FetchKind.Certification, state.Slot, digest));
        if (state.Live is { VouchedDigest: Digest vouched, LacksVouchedHeader: true })
            asker.Send(claimants, new Fetch(FetchKind.Header, state.Slot, vouched));
    }
}
