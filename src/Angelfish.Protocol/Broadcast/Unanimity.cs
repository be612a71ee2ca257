namespace Angelfish.Protocol;

/// <summary>
/// Whether echoes can be expected from every member, and soon. While they can, ours go unsigned and a quorum waits for
/// the rest, which saves a signature at each member and a pairing for each vertex. While they cannot, nothing waits.
/// </summary>
internal sealed class Unanimity(Context context)
{
    /// <summary>A payload of this size doubles a wait: its last echo comes that much later.</summary>
    private const int BytesPerWait = 128 * 1024;

    /// <summary>Near peers are late only when they are busy, and signing would make them busier.</summary>
    private const int WaitsForNearPeers = 30;

    /// <summary>After a wait in vain there is none for this many times as long, which bounds what a faulty peer costs.</summary>
    private const int Penalty = 50;

    private const float Memory = 256;
    private const float MostLateness = 0.9f;

    /// <summary>For each member, the share of recent vertices whose quorum its echo has trailed.</summary>
    private readonly float[] _lateness = new float[context.Committee.Size];

    private ValidatorSet _laggards;
    private ValidatorSet _wanting;
    private TimeSpan _penaltyEndsAt;
    private bool _arePeersNear;
    private Round _lookedInRound;

    public bool IsExpected
    {
        get
        {
            if (context.Linked != context.Peers || !_laggards.IsEmpty || context.Now < _penaltyEndsAt)
                return false;
            if (_lookedInRound != context.Round)
                (_lookedInRound, _arePeersNear) = (context.Round, ArePeersNear());
            return _arePeersNear;
        }
    }

    public bool NeedsSignatures => !_wanting.IsEmpty || !IsExpected;

    public void OnEcho(ValidatorId peer, bool wantsSignatures) =>
        _wanting = wantsSignatures ? _wanting | ValidatorSet.Of(peer) : _wanting - ValidatorSet.Of(peer);

    /// <summary>How long after a quorum an echo still counts as prompt.</summary>
    public TimeSpan Prompt(int payloadBytes) => (1 + (payloadBytes / BytesPerWait)) * context.Settings.UnanimityWait;

    /// <summary>How long a quorum of echoes waits for the rest.</summary>
    public TimeSpan Wait(in ValidatorSet signers, int payloadBytes)
    {
        if (IsExpected)
            return new TimeSpan(Math.Min(WaitsForNearPeers * Prompt(payloadBytes).Ticks, context.Settings.Timeout.Ticks / 4));
        bool mayComeAtOnce = (context.Linked - _laggards).Covers(context.Peers - signers);
        return mayComeAtOnce ? Prompt(payloadBytes) : default;
    }

    public void OnWaitedInVain(in ValidatorSet signers)
    {
        // Our own echo may be the missing one, and that says nothing of the peers.
        if (signers.Covers(context.Peers) || !IsExpected)
            return;
        _penaltyEndsAt = context.Now + (Penalty * WaitsForNearPeers * Prompt(0));
    }

    /// <summary>A vertex that had a quorum of echoes is done with.</summary>
    public void OnEchoesEnded(in ValidatorSet prompt)
    {
        foreach (ValidatorId peer in context.Peers)
        {
            ref float lateness = ref _lateness[peer.Value];
            lateness += ((prompt.Contains(peer) ? 0 : 1) - lateness) / Memory;
            _laggards = lateness > MostLateness ? _laggards | ValidatorSet.Of(peer) : _laggards - ValidatorSet.Of(peer);
        }
    }

    private bool ArePeersNear()
    {
        foreach (ValidatorId peer in context.Peers)
        {
            if (context.Host.RoundTrip(peer) >= 2 * context.Settings.UnanimityWait
                || context.PeerRounds.IsAbsent(peer, context.Round))
            {
                return false;
            }
        }

        return true;
    }
}
