namespace Angelfish.Node;

/// <summary>The parts of a running validator that may be looked at from any thread.</summary>
internal sealed record Vitals(
    NodeSetup Setup, Wiring Wiring, CommitFeed Feed, ConsensusRole Consensus, SignatureRole[] Signatures, Links Links)
{
    private static readonly TimeSpan Relinking = TimeSpan.FromSeconds(2);

    private readonly Lock _listing = new();
    private long _logBytes;

    public ReplicaState State => Consensus.View.State;

    public ChangeState Change => Consensus.View.Change;

    public LinkSet LinkSet => Links.Present ?? throw new InvalidOperationException("The links are not open yet.");

    public LinkPlan Plan => LinkSet.Plan;

    public Committee Committee => Plan.Committee;

    public BusyShares Busy { get; } = new(Wiring.Loops, Consensus.Recorder);

    public long Pairings => Signatures.Sum(role => role.Pairings);

    /// <summary>The other members.</summary>
    public IEnumerable<ValidatorId> Peers => PeersIn(Plan);

    public long LoopAllocatedBytes => Wiring.Loops.Sum(loop => loop.AllocatedBytes);

    /// <summary>An idle committee commits several times a second, and a dead leader costs one timeout.</summary>
    public TimeSpan LongestPause => TimeSpan.FromSeconds(3) + (2 * Setup.Settings.Replica.Timeout);

    /// <summary>It has not come into step since it started, and has not had the time either.</summary>
    public bool IsStarting => (!IsAdvancing || State.IsOutOfStep) && Clock.Now - StartedAt < LongestPause;

    public bool IsAdvancing => Clock.Now - Feed.AdvancedAt < LongestPause;

    public Health Health
    {
        get
        {
            (ReplicaState state, ChangeState change, LinkPlan plan) = (State, Change, Plan);
            if (!change.IsMember && !state.IsBehindRetention)
                return Health.OfGuest(change);

            // Peers come into a new epoch one by one, and new links take a moment.
            ValidatorSet unheard = Clock.Now - LinkSet.ChangedAt < Relinking ? default
                : ValidatorSet.Of(PeersIn(plan).Where(peer => !state.Linked.Contains(peer) || Silence(peer) >= LongestPause));
            int hung = Array.FindIndex(Wiring.Heartbeats, heartbeat => heartbeat.Silence >= LongestPause);
            return Health.Of(new Readings(
                Clock.Now, LongestPause, state, Feed.AdvancedAt,
                plan.Committee.IsQuorum(plan.Committee.Everyone - unheard) ? default : unheard, hung < 0 ? null : hung));
        }
    }

    private TimeSpan StartedAt { get; } = Clock.Now;

    /// <summary>One caller at a time lists the log, and others get the last sum. So a hung disk holds up one thread.</summary>
    public long LogBytes()
    {
        if (!_listing.TryEnter())
            return Volatile.Read(ref _logBytes);
        try
        {
            return _logBytes = Setup.Log.Bytes();
        }
        finally
        {
            _listing.Exit();
        }
    }

    /// <summary>Null while the link is down or has not been measured.</summary>
    public TimeSpan? RoundTrip(ValidatorId peer) =>
        State.Linked.Contains(peer) && LinkSet.RoundTrip(peer) is { TotalMinutes: < 1 } time ? time : null;

    /// <summary>Null while the link is down, or over a transport that does not say.</summary>
    public int? DatagramBytes(ValidatorId peer) =>
        State.Linked.Contains(peer) && LinkSet.DatagramBytes(peer) is > 0 and int bytes ? bytes : null;

    public TimeSpan Silence(ValidatorId peer) => Clock.Now - LinkSet.LastHeard(peer);

    public static IEnumerable<ValidatorId> PeersIn(LinkPlan plan) =>
        plan.Seats.Take(plan.Committee.Size).Where(seat => seat != plan.Self);
}
