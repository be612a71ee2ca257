namespace Angelfish.Node;

/// <summary>The parts of a running validator that may be looked at from any thread.</summary>
internal sealed record Vitals(
    NodeSetup Setup, Wiring Wiring, CommitFeed Feed, ConsensusRole Consensus, SignatureRole[] Signatures, Links Links)
{
    private readonly Lock _listing = new();
    private long _logBytes;

    public ReplicaState State => Consensus.View.State;

    public BusyShares Busy { get; } = new(Wiring.Loops, Consensus.Recorder);

    public long Pairings => Signatures.Sum(role => role.Pairings);

    public IEnumerable<ValidatorId> Peers =>
        Enumerable.Range(0, Setup.Committee.Size).Select(id => new ValidatorId(id)).Where(id => id != Setup.Self);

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
            ReplicaState state = State;
            ValidatorSet unheard =
                ValidatorSet.Of(Peers.Where(peer => !state.Linked.Contains(peer) || Silence(peer) >= LongestPause));
            int hung = Array.FindIndex(Wiring.Heartbeats, heartbeat => heartbeat.Silence >= LongestPause);
            return Health.Of(new Readings(
                Clock.Now, LongestPause, state, Feed.AdvancedAt,
                Setup.Committee.IsQuorum(Setup.Committee.Everyone - unheard) ? default : unheard, hung < 0 ? null : hung));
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
        State.Linked.Contains(peer) && Consensus.RoundTrip(peer) is { TotalMinutes: < 1 } time ? time : null;

    /// <summary>Null while the link is down, or over a transport that does not say.</summary>
    public int? DatagramBytes(ValidatorId peer) =>
        State.Linked.Contains(peer) && Links.Transport.DatagramBytes(peer.Value) is > 0 and int bytes ? bytes : null;

    public TimeSpan Silence(ValidatorId peer) => Clock.Now - Links.Transport.LastHeard(peer.Value);
}
