namespace Angelfish.Protocol;

/// <summary>
/// Whether to wait for every member's echo, which saves a signature at each member and a pairing for each vertex. The
/// waiting is paid from what it has saved. When that runs out, nothing waits and every echo is signed, for a pause that
/// grows if it happens again. So late echoes can cost little more than signatures would have.
/// </summary>
internal sealed class Unanimity(Context context, RoundTable rounds, Pace pace, Slack slack, PeerRounds peerRounds)
{
    private const int WaitsPerRoundTrip = 4;

    // The savings at the start and at the most, in rounds.
    private const int RoundsAtFirst = 3;
    private const int RoundsAtMost = 8;

    /// <summary>While rounds go on, the other vertices would pay for ever for one author's to wait.</summary>
    private const int MostRoundsWaited = 2;

    private const int LongestPauseTimeouts = 4;

    /// <summary>With a signed vote one peer can show a validator that its log is old, so this many are in each timeout.</summary>
    private const int SignedVotesPerTimeout = 20;

    private TimeSpan _savings =
        RoundsAtFirst * (context.Committee.HasParcels ? 1 : context.Committee.Size) * context.Settings.UnanimityWait;
    private TimeSpan _settledAt;
    private TimeSpan _nextSignedVoteAt;
    private bool _isWaiting;
    private long _pauseRounds = 1;
    private Round _pauseEndsIn;
    private ValidatorSet _wanting;
    private (Round Round, bool ArePeersNear, bool IsAnyAbsent) _looked;

    /// <summary>Whether echoes can be expected from every member, and soon.</summary>
    public bool IsExpected => context.Linked == context.Peers && !IsPausing && ArePeersNear && !_looked.IsAnyAbsent;

    /// <summary>Peers are near if a round trip takes less than this, or less than the short slack.</summary>
    public TimeSpan NearRoundTrip => NearRoundTripOf(context.Settings);

    /// <summary>Whether every linked peer is near.</summary>
    public bool ArePeersNear
    {
        get
        {
            // A round trip is measured through both loops, so busy peers seem further away than they are.
            if (_looked.Round != context.Round)
                _looked = (context.Round, pace.LongestRoundTrip < NearRoundTrip.AtLeast(slack.Short), peerRounds.IsAnyAbsent);
            return _looked.ArePeersNear;
        }
    }

    /// <summary>How often the savings have run out.</summary>
    public long Misses { get; private set; }

    public bool NeedsSignatures => !_wanting.IsEmpty || !IsExpected;

    /// <summary>No wait this short counts: honest work takes as long, and so would the pairing.</summary>
    private TimeSpan Grace => pace.Work + pace.Pairing;

    /// <summary>What unanimity saves in a round. Signatures cost more on a machine that is busy.</summary>
    private TimeSpan RoundSaves => (VerticesPerRound * context.Settings.UnanimityWait) + (Grace / 2);

    /// <summary>A round of parcels has one vertex. A minority's do not count, or it could raise what it may waste.</summary>
    private int VerticesPerRound =>
        context.Committee.HasParcels && !(rounds.Find(context.Round - 1) is RoundState last
            && context.Committee.IsWitnessSet(last.Echoed - ValidatorSet.Of(last.MainLeader)))
            ? 1
            : context.Committee.Size;

    private bool IsPausing => context.Round < _pauseEndsIn;

    public static TimeSpan NearRoundTripOf(ReplicaSettings settings) => WaitsPerRoundTrip * settings.UnanimityWait;

    public void OnEcho(ValidatorId peer, bool wantsSignatures) =>
        _wanting = wantsSignatures ? _wanting | ValidatorSet.Of(peer) : _wanting - ValidatorSet.Of(peer);

    /// <summary>A vote counts over its own link. While all links work, nobody needs a certificate of it.</summary>
    public bool SignsNextVote()
    {
        if (context.Committee.HasUnsignedVotes && !context.Peers.IsEmpty && !NeedsSignatures && context.Now < _nextSignedVoteAt)
            return false;
        _nextSignedVoteAt = context.Now + (context.Settings.Timeout / SignedVotesPerTimeout);
        return true;
    }

    public void OnUnanimous(Slot slot)
    {
        if (VerticesPerRound > 1 || slot.Author == rounds.Get(slot.Round).MainLeader)
            _savings += RoundSaves / VerticesPerRound;
    }

    /// <summary>Pays for the time since the last step. Each step calls this before it asks whether to wait.</summary>
    public void Settle()
    {
        TimeSpan passed = context.Now - _settledAt;
        _savings -= _isWaiting ? passed : default;
        _savings = IsPausing ? RoundsAtFirst * RoundSaves : _savings.AtLeast(default).AtMost(RoundsAtMost * RoundSaves);
        (_settledAt, _isWaiting) = (context.Now, false);
    }

    /// <summary>Whether a quorum of echoes, complete since some time and round, goes on waiting for the rest.</summary>
    public bool WaitsFor(in ValidatorSet signers, (TimeSpan At, Round Round) since) =>
        context.Round - since.Round <= MostRoundsWaited && context.Linked.Covers(context.Peers - signers)
        && (IsExpected || !context.HasPassed(since.At + context.Settings.UnanimityWait)) && TryWait(since.At);

    /// <summary>Returns whether a wait may go on until the next step.</summary>
    public bool TryWait(TimeSpan since)
    {
        if (IsExpected && !context.HasPassed(since + Grace))
            return true;
        _isWaiting = !IsPausing && !context.HasPassed(context.Now + _savings);
        if (!_isWaiting && IsExpected)
            Pause();
        return _isWaiting;
    }

    /// <summary>It ends at a multiple of its length, a power of two, so that validators try again in the same round.</summary>
    private void Pause()
    {
        Misses++;
        bool isRelapse = context.Round - _pauseEndsIn < _pauseRounds + (2 * RoundsAtMost);
        _pauseRounds = isRelapse ? 2 * _pauseRounds : Math.Max(2, _pauseRounds / 4);
        while (_pauseRounds > 2 && _pauseRounds * pace.Turn > LongestPauseTimeouts * context.Settings.Timeout)
            _pauseRounds /= 2;
        _pauseEndsIn = context.Round + _pauseRounds - (context.Round.Value % _pauseRounds);
    }
}
