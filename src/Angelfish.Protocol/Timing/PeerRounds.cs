namespace Angelfish.Protocol;

/// <summary>Where each peer says that it stands.</summary>
internal sealed class PeerRounds(Context context)
{
    private readonly Round[] _rounds = new Round[context.Committee.Size];
    private Round _highest;
    private ValidatorSet _abstaining;

    // Our own round at two moments, the earlier of them at least half a timeout ago.
    private Round _ownEarlier;
    private (Round Round, TimeSpan At) _ownLater;

    public ValidatorSet Abstaining => _abstaining;

    public bool IsAnyAbsent => !((_abstaining | Behind(context.Round)) & context.Linked).IsEmpty;

    /// <summary>
    /// The peers that, by their own word, would drop this round's messages. A word is old when it comes from far away or
    /// from a slow disk, so it is held against where we stood a while ago. One that abstains casts no votes at all.
    /// </summary>
    public ValidatorSet FarBehind => (Behind(_ownEarlier) - _abstaining) | context.Elsewhere;

    public Round this[ValidatorId peer] => _rounds[peer.Value];

    public void OnEntered()
    {
        if (context.Now - _ownLater.At >= context.Settings.Timeout / 2)
            (_ownEarlier, _ownLater) = (_ownLater.Round, (context.Round, context.Now));
    }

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
        if (_highest <= round)
            return false;
        ValidatorSet past = default;
        foreach (ValidatorId peer in context.Peers)
        {
            if (_rounds[peer.Value] > round)
                past.Add(peer);
        }
        return context.Committee.IsWitnessSet(past);
    }

    /// <summary>By its own word the peer signs nothing, or is too far behind to take part in our round.</summary>
    public bool IsAbsent(ValidatorId peer) => _abstaining.Contains(peer) || IsBehind(peer, context.Round);

    private ValidatorSet Behind(Round round)
    {
        ValidatorSet behind = default;
        foreach (ValidatorId peer in context.Peers)
        {
            if (IsBehind(peer, round))
                behind.Add(peer);
        }
        return behind;
    }

    private bool IsBehind(ValidatorId peer, Round round) =>
        _rounds[peer.Value] != Round.Genesis && _rounds[peer.Value] + Context.RoundsAhead < round;

    private void Note(ValidatorId peer, Round round) =>
        (_rounds[peer.Value], _highest) = (Round.Later(_rounds[peer.Value], round), Round.Later(_highest, round));
}
