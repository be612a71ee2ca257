namespace Angelfish.Protocol;

/// <summary>Judges whether a validator has output enough of the log to take over in the next epoch.</summary>
internal sealed class Nearness(Replica replica)
{
    private readonly Context _context = replica.Parts.Context;

    /// <summary>Our certified checkpoint as it was one to two timeouts ago.</summary>
    private long _earlierCheckpoint;
    private long _sampledCheckpoint;
    private TimeSpan _sampleAt;

    /// <summary>
    /// We ask less of ourselves than our peers do. Once they find us near they no longer slow the rounds for us, so we might
    /// never come closer.
    /// </summary>
    public bool IsOursNear => IsNear(replica.LastOutput.Index, _earlierCheckpoint);

    public void Step()
    {
        if (_context.Now < _sampleAt)
            return;
        (_earlierCheckpoint, _sampledCheckpoint) = (_sampledCheckpoint, replica.CertifiedCheckpoint);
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
            || _context.Now - peer.KeepsUpSince > 2 * _context.Settings.Timeout;
    }

    /// <summary>One that has output nothing yet may be about to find that we have pruned what it needs.</summary>
    private bool IsNear(long outputIndex, long checkpoint) =>
        outputIndex >= checkpoint - (2L * Context.RoundsAhead * _context.LeadersPerRound)
        && (outputIndex > _context.Committee.Base.Index || replica.CertifiedCheckpoint == 0);
}
