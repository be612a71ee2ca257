namespace Angelfish.Protocol;

/// <summary>
/// Whether echoes can be expected from every member, and soon. While they can, ours go unsigned and a quorum waits for
/// the rest, which saves a signature at each member and a pairing for each vertex. While they cannot, nothing waits.
/// </summary>
internal sealed class Unanimity(Context context)
{
    /// <summary>A payload of this size doubles a wait: its last echo comes that much later.</summary>
    private const int BytesPerWait = 128 * 1024;

    private const int WaitsPerRoundTrip = 4;

    private const float Memory = 256;
    private const float MostLateness = 0.9f;

    /// <summary>For each member, the share of recent vertices whose quorum its echo has trailed.</summary>
    private readonly float[] _lateness = new float[context.Committee.Size];

    private ValidatorSet _laggards;
    private ValidatorSet _wanting;
    private TimeSpan _penaltyEndsAt;
    private bool _arePeersNear;
    private bool _isAnyAbsent;
    private Round _lookedInRound;

    public bool IsExpected =>
        context.Linked == context.Peers && _laggards.IsEmpty && context.Now >= _penaltyEndsAt && ArePeersNear && !_isAnyAbsent;

    /// <summary>Peers are near if a round trip takes less than this, or less than the short slack.</summary>
    public TimeSpan NearRoundTrip => WaitsPerRoundTrip * context.Settings.UnanimityWait;

    /// <summary>Whether every linked peer is near.</summary>
    public bool ArePeersNear
    {
        get
        {
            if (_lookedInRound != context.Round)
                LookAtPeers();
            return _arePeersNear;
        }
    }

    /// <summary>How often a quorum has waited for the rest in vain.</summary>
    public long Misses { get; private set; }

    public bool NeedsSignatures => !_wanting.IsEmpty || !IsExpected;

    public void OnEcho(ValidatorId peer, bool wantsSignatures) =>
        _wanting = wantsSignatures ? _wanting | ValidatorSet.Of(peer) : _wanting - ValidatorSet.Of(peer);

    /// <summary>How long after a quorum an echo still counts as prompt: as long again as the quorum took, at least.</summary>
    public TimeSpan Prompt(int payloadBytes, TimeSpan quorumTook) =>
        new(Math.Max(ShortWait(payloadBytes).Ticks, quorumTook.Ticks));

    /// <summary>
    /// How long a quorum of echoes waits for the rest. Near peers are late when they are busy, and signing would make
    /// them busier.
    /// </summary>
    public TimeSpan Wait(in ValidatorSet signers, int payloadBytes)
    {
        if (IsExpected)
            return context.Settings.Timeout / 2;
        bool mayComeAtOnce = (context.Linked - _laggards).Covers(context.Peers - signers);
        return mayComeAtOnce ? ShortWait(payloadBytes) : default;
    }

    public void OnWaitedInVain(in ValidatorSet signers)
    {
        // Our own echo may be the missing one, and that says nothing of the peers.
        if (signers.Covers(context.Peers) || !IsExpected)
            return;
        Misses++;
        _penaltyEndsAt = context.Now + (2 * context.Settings.Timeout);
        _laggards = context.Peers - signers;
        foreach (ValidatorId peer in _laggards)
            _lateness[peer.Value] = 1;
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

    private TimeSpan ShortWait(int payloadBytes) => (1 + (payloadBytes / BytesPerWait)) * context.Settings.UnanimityWait;

    private void LookAtPeers()
    {
        (_lookedInRound, _arePeersNear, _isAnyAbsent) = (context.Round, true, false);

        // A round trip is measured through both loops, so busy peers seem further away than they are.
        long nearTicks = Math.Max(NearRoundTrip.Ticks, context.Slack.Short.Ticks);
        foreach (ValidatorId peer in context.Linked)
        {
            _arePeersNear = _arePeersNear && context.Host.RoundTrip(peer).Ticks < nearTicks;
            _isAnyAbsent |= context.PeerRounds.IsAbsent(peer, context.Round);
        }
    }
}
