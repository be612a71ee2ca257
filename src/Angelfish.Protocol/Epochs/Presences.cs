namespace Angelfish.Protocol;

/// <summary>
/// Tells peers in which epoch we are, and acts on what they tell us: who takes part in our epoch, who lacks a handover or a
/// checkpoint, and who is ready for the prepared committee. Until a change is prepared or known, it speaks only when spoken to.
/// </summary>
internal sealed class Presences(Replica replica, Roster roster)
{
    /// <summary>Catch-up fetches twice as many in a round trip. A round has at most one for each member.</summary>
    private const int VerticesPerRoundTrip = 32;

    private readonly Context _context = replica.Parts.Context;
    private readonly Nearness _nearness = new(replica, roster);
    private ValidatorSet _listeners;
    private Presence _sent;
    private TimeSpan _sendAgainAt;
    private long _checkpointSent;

    /// <summary>The seats that are linked, in whatever epoch.</summary>
    public ValidatorSet Linked { get; private set; }

    /// <summary>The members that have said that they run our epoch, or a later one.</summary>
    public ValidatorSet Arrived => replica.Parts.Standing.Reached & _context.Committee.Everyone;

    /// <summary>The members of the prepared committee that could take over now, by their indexes there.</summary>
    public ValidatorSet Ready()
    {
        if (roster.Prepared is not Seating next)
            return default;
        ValidatorSet seats = CanSign ? ValidatorSet.Of(roster.Self) : default;
        foreach (ValidatorId seat in Linked)
        {
            if (roster[seat] is { Presence.CanSign: true } peer && Holds(peer, next)
                && peer.Epoch == _context.Committee.Epoch && IsHeard(seat))
            {
                seats.Add(seat);
            }
        }

        return next.MembersAt(seats & _nearness.NearSeats());
    }

    /// <summary>
    /// How long a round must take, so that members of the prepared committee who are behind can gain on the log. Else a member
    /// could hold off its own removal by keeping the rounds fast. It holds even if we find that committee ready without them,
    /// since a faulty member may have told only us that it is ready.
    /// </summary>
    public TimeSpan RoundForLaggards()
    {
        if (roster.Prepared is not Seating next)
            return default;
        TimeSpan longest = default;
        foreach (ValidatorId? member in next.Seats)
        {
            if (member is ValidatorId seat && Linked.Contains(seat) && Lags(roster[seat]) && Holds(roster[seat], next))
                longest = longest.AtLeast(_context.Host.RoundTrip(seat));
        }

        TimeSpan timeout = _context.Settings.Timeout;
        return (longest.AtMost(timeout) * _context.Committee.Size / VerticesPerRoundTrip).AtMost(timeout / 4);
    }

    private bool CanSign => replica.Signing == Signing.Active && !replica.IsBehindRetention;

    private bool SpeaksToAll => roster.Prepared is not null || _context.Lineage.Count > 0;

    private Presence Own => new(
        _context.Committee.Epoch, _context.Lineage.Count, roster.Prepared?.Committee.EpochId ?? default, CanSign,
        replica.LastOutput.Index);

    /// <summary>Takes up the links of the roster, after it was made or has changed.</summary>
    public void OnRoster(in ValidatorSet newlySeated)
    {
        foreach (ValidatorId seat in (Linked - roster.Seats) | (Linked & newlySeated))
            Forget(seat);
        foreach (ValidatorId seat in newlySeated)
        {
            replica.OnSeated(seat);
            Linked |= roster[seat].IsLinked ? ValidatorSet.Of(seat) : default;
        }

        // Those who are already in our epoch must hear that we are, before they hear anything else.
        Step();
        foreach (ValidatorId seat in newlySeated & Linked)
            Place(seat);
    }

    public void OnLinkUp(ValidatorId seat)
    {
        roster[seat].SetLinked(true);
        (Linked, _listeners) = (Linked | ValidatorSet.Of(seat), _listeners - ValidatorSet.Of(seat));
        if (SpeaksToAll)
            Tell(ValidatorSet.Of(seat));
        Place(seat, isNewLink: true);
    }

    public void OnLinkDown(ValidatorId seat)
    {
        roster[seat].SetLinked(false);
        Forget(seat);
        if (_context.Committee.Everyone.Contains(seat))
            replica.OnLinkDown(seat);
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnPresence(ValidatorId seat, ReadOnlySpan<byte> message)
    {
        if (!Presence.TryRead(message, out Presence presence))
            return false;
        if (!Linked.Contains(seat))
            return true;
        (Contact peer, Account account) = (roster[seat], replica.Accounts[seat]);
        (long epochBefore, long heldBefore) = (peer.Epoch, peer.Presence?.Handovers ?? 0);
        _nearness.Judge(peer, presence.OutputIndex);
        (peer.Presence, peer.SaidAt) = (presence, _context.Now);
        _listeners.Add(seat);

        // Going back and forth between epochs would else buy our open broadcasts again and again.
        if (presence.Epoch < epochBefore)
            account.Traffic.Charge(Prices.NewLink, _context.Now);
        Place(seat);
        if (presence.Handovers != heldBefore && _context.Lineage.EndOf(presence.Handovers) is Handover next
            && account.Requests.TrySpend(Prices.Status + Prices.Bytes(next.Message.Length), _context.Now))
        {
            _context.Outbox.Send(ValidatorSet.Of(seat), next.Message);
        }

        return true;
    }

    public void Step()
    {
        _nearness.Step();
        _listeners |= SpeaksToAll ? Linked : default;
        if (_listeners.IsEmpty)
            return;

        // A guest is nearest just after it has reached a checkpoint, so that is when it says so.
        Presence own = Own;
        bool hasCaughtUp = _context is { IsMember: false, End: null } && own.OutputIndex != _sent.OutputIndex
            && own.OutputIndex >= replica.CertifiedCheckpoint;
        if (hasCaughtUp || !own.DiffersOnlyInOutput(_sent) || _context.HasPassed(_sendAgainAt))
        {
            (_sent, _sendAgainAt, _checkpointSent) = (own, _context.Now + (_context.Settings.Timeout / 2), 0);
            _context.HasPassed(_sendAgainAt);
            Tell(_listeners);
        }

        if (_context.IsMember && _checkpointSent != replica.CertifiedCheckpoint)
        {
            _checkpointSent = replica.CertifiedCheckpoint;
            _context.Outbox.Send(replica.Parts.Standing.Reached - _context.Committee.Everyone, replica.CheckpointCertificate);
        }
    }

    private static bool Holds(Contact peer, Seating next) =>
        peer.Presence is Presence said && said.Prepared == next.Committee.EpochId;

    private bool Lags(Contact peer) => !peer.IsNear || peer.Epoch < _context.Committee.Epoch;

    /// <summary>Its presences come at the pace of its own timeout, which may be longer than ours.</summary>
    private bool IsHeard(ValidatorId seat) =>
        _context.Now - _context.Host.LastHeard(seat) <= _context.Settings.Timeout
        && _context.Now - roster[seat].SaidAt <= _context.Settings.MaxTimeout;

    private void Tell(in ValidatorSet seats)
    {
        _context.Outbox.Send(seats, Own.Write(_context.Scratch));
        foreach (ValidatorId seat in seats)
        {
            if (_context.Lineage.EndOf(roster[seat].Presence?.Handovers ?? 0) is Handover lacking)
                _context.Outbox.Send(ValidatorSet.Of(seat), lacking.Message);
        }
    }

    private void Forget(ValidatorId seat)
    {
        (Standing standing, ValidatorSet gone) = (replica.Parts.Standing, ValidatorSet.Of(seat));
        (Linked, _listeners) = (Linked - gone, _listeners - gone);
        (standing.Reached, standing.Elsewhere) = (standing.Reached - gone, standing.Elsewhere - gone);
    }

    /// <summary>
    /// For the replica a member is linked while both run its epoch. What either sent before was dropped, and is made good as
    /// after any lost link.
    /// </summary>
    private void Place(ValidatorId seat, bool isNewLink = false)
    {
        (Standing standing, ValidatorSet one) = (replica.Parts.Standing, ValidatorSet.Of(seat));
        long ahead = roster[seat].Epoch - _context.Committee.Epoch;
        standing.Reached = ahead >= 0 ? standing.Reached | one : standing.Reached - one;
        standing.Elsewhere = ahead != 0 ? standing.Elsewhere | one : standing.Elsewhere - one;
        if (!_context.Committee.Everyone.Contains(seat))
            return;
        if (ahead == 0 && (isNewLink || !replica.Linked.Contains(seat)))
            replica.OnLinkUp(seat);
        else if (ahead != 0 && replica.Linked.Contains(seat))
            replica.OnLinkDown(seat);
    }
}
