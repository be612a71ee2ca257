namespace Angelfish.Protocol;

/// <summary>Where each peer says that it stands.</summary>
internal sealed class PeerRounds(Context context)
{
    private readonly Round[] _rounds = new Round[context.Committee.Size];
    private ValidatorSet _abstaining;

    public Round this[ValidatorId peer] => _rounds[peer.Value];

    public ValidatorSet Abstaining => _abstaining;

    public void OnVote(ValidatorId peer, Round round)
    {
        if (round > _rounds[peer.Value])
            _abstaining.Remove(peer);
        Note(peer, round);
    }

    public void OnStatus(ValidatorId peer, in Status status)
    {
        _abstaining = status.Abstains ? _abstaining | ValidatorSet.Of(peer) : _abstaining - ValidatorSet.Of(peer);
        Note(peer, status.Round);
    }

    /// <summary>Whether a witness set, and so an honest peer, has been seen past this round.</summary>
    public bool ArePast(Round round)
    {
        ValidatorSet past = default;
        foreach (ValidatorId peer in context.Peers)
        {
            if (_rounds[peer.Value] > round)
                past.Add(peer);
        }
        return context.Committee.IsWitnessSet(past);
    }

    /// <summary>By its own word the peer signs nothing, or is so far behind that it drops this round's messages.</summary>
    public bool IsAbsent(ValidatorId peer, Round round) => _abstaining.Contains(peer) || IsFarBehind(peer, round);

    /// <summary>
    /// The peers that, by their own word, would drop this round's messages. One that abstains casts no votes, so its word
    /// may be old while it is in step.
    /// </summary>
    public ValidatorSet FarBehind(Round round)
    {
        ValidatorSet behind = default;
        foreach (ValidatorId peer in context.Peers - _abstaining)
        {
            if (IsFarBehind(peer, round))
                behind.Add(peer);
        }
        return behind;
    }

    private bool IsFarBehind(ValidatorId peer, Round round) =>
        _rounds[peer.Value] != Round.Genesis && _rounds[peer.Value] + Context.RoundsAhead < round;

    private void Note(ValidatorId peer, Round round)
    {
        _rounds[peer.Value] = Round.Later(_rounds[peer.Value], round);
        context.SeemsBehind |= round > context.Round + (Context.RoundsAhead / 8);
    }
}
