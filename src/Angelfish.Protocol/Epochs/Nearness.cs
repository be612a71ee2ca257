namespace Angelfish.Protocol;

/// <summary>Judges whether a validator has output enough of the log to take over in the next epoch.</summary>
internal sealed class Nearness(Replica replica, Roster roster)
{
    /// <summary>The first sample may come before we know our peers' checkpoint. The third puts the second to use.</summary>
    private const int TrustedAfter = 3;

    private readonly Context _context = replica.Parts.Context;

    /// <summary>Our certified checkpoint as it was one to two timeouts ago.</summary>
    private long _earlierCheckpoint;
    private long _sampledCheckpoint;
    private TimeSpan _sampleAt;

    /// <summary>How many samples in a row we took while linked to a quorum.</summary>
    private long _linkedSamples;

    /// <summary>The first sample that we trusted. Only by a stale one can a peer far behind it have been judged near.</summary>
    private long _firstTrusted;

    /// <summary>By how many commits one may be behind.</summary>
    private long Slack => 2L * Context.RoundsAhead * _context.LeadersPerRound;

    /// <summary>Until then our checkpoint may be stale, and so may be what we have judged by it.</summary>
    private bool TrustsSamples => _linkedSamples >= TrustedAfter && !HasSlept;

    /// <summary>Whether a whole sample was left out, as by a process that was frozen.</summary>
    private bool HasSlept => _context.Now > _sampleAt + _context.Settings.Timeout;

    /// <summary>
    /// We ask less of ourselves than our peers do. When they find us near they no longer slow the rounds for us, so we might
    /// never come closer. While we cannot trust our samples, everybody must also be near the furthest output that we know of.
    /// </summary>
    public ValidatorSet NearSeats()
    {
        long least = TrustsSamples ? _firstTrusted : FurthestKnown();
        ValidatorSet near =
            IsNear(replica.LastOutput.Index, Math.Max(_earlierCheckpoint, least)) ? ValidatorSet.Of(roster.Self) : default;
        foreach (ValidatorId seat in roster.Seats)
        {
            if (roster[seat] is { IsNear: true, Presence: Presence said } && said.OutputIndex >= least - Slack)
                near.Add(seat);
        }

        return near;
    }

    public void Step()
    {
        if (_context.Now < _sampleAt)
            return;
        (_earlierCheckpoint, _sampledCheckpoint) = (_sampledCheckpoint, replica.CertifiedCheckpoint);
        ValidatorSet linked = replica.Linked | (_context.Committee.Everyone - _context.Peers);
        _linkedSamples = _context.Committee.IsQuorum(linked) && !HasSlept ? _linkedSamples + 1 : 0;
        _firstTrusted = _linkedSamples == TrustedAfter ? _earlierCheckpoint : _firstTrusted;
        _sampleAt = _context.Now + _context.Settings.Timeout;
    }

    /// <summary>
    /// A guest is always some round trips behind, in which a fast committee may make any number of commits. So one that stays
    /// close in time is near too. One that only passes through that distance as it catches up is not: it will soon come closer.
    /// </summary>
    public void Judge(Contact peer, long outputIndex)
    {
        peer.KeepsUpSince = IsNear(outputIndex, _earlierCheckpoint) ? peer.KeepsUpSince ?? _context.Now : null;
        peer.IsNear = IsNear(outputIndex, replica.CertifiedCheckpoint)
            || (TrustsSamples && _context.Now - peer.KeepsUpSince > 2 * _context.Settings.Timeout);
    }

    /// <summary>A peer's claim may be from before we began this epoch. A false one only makes us wait for our samples.</summary>
    private long FurthestKnown()
    {
        long furthest = replica.CertifiedCheckpoint;
        foreach (ValidatorId seat in roster.Seats)
            furthest = Math.Max(furthest, roster[seat].Presence?.OutputIndex ?? 0);
        return furthest;
    }

    /// <summary>One that has output nothing yet may be about to find that we have pruned what it needs.</summary>
    private bool IsNear(long outputIndex, long checkpoint) =>
        outputIndex >= checkpoint - Slack && (outputIndex > _context.Committee.Base.Index || replica.CertifiedCheckpoint == 0);
}
