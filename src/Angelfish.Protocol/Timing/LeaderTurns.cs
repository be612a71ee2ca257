namespace Angelfish.Protocol;

/// <summary>
/// When to give up on a main leader before the timeout. While there is something to order, each turn gives a leader twice
/// the usual time, and it may save up what it does not use. One that overdraws again and again gets no time in most turns.
/// Giving up is always safe, and stops n rounds above the last commit, so liveness rests on the timeout alone.
/// </summary>
internal sealed class LeaderTurns(Context context, Dag dag, ParcelStore parcels, Pace pace, PeerRounds peerRounds, Asker asker)
{
    // In usual turns.
    public const double Allowance = 2;
    public const double MostSaved = 16;

    /// <summary>With two strikes a leader is tried in every 4th cycle, with three in every 16th, then every 64th.</summary>
    private const int MostStrikes = 4;

    private readonly double[] _saved = [.. Enumerable.Repeat(MostSaved, context.Committee.Size)];
    private readonly int[] _strikes = new int[context.Committee.Size];
    private ValidatorSet _struck;
    private TimeSpan _startedAt;

    /// <summary>Since when this turn's leader has had a reason to propose.</summary>
    private TimeSpan? _clock;
    private bool _hasOverdrawn;

    public void Start() => _startedAt = context.Now;

    public void BeginTurn() => (_clock, _hasOverdrawn) = (null, false);

    /// <summary>Asked on each step until the leader is delivered, or we have timed out.</summary>
    public bool GivesUpOn(RoundState round, TimeSpan timeout)
    {
        ValidatorId leader = round.MainLeader;
        bool mayGiveUp = context.Settings.ImmediateTimeout && leader != context.Self
            && round.Round - context.Position.Round <= context.Committee.Size;
        if (mayGiveUp && (IsDead(leader, timeout) || IsStruckOff(round)))
            return true;
        if (_clock is null && (dag.HasTransactions || !parcels.Origins.IsEmpty))
            StartClock(round);
        _hasOverdrawn = mayGiveUp && _clock is TimeSpan clock
            && context.HasPassed(clock + ((Allowance + SavedBy(leader.Value)) * pace.Turn));
        return _hasOverdrawn;
    }

    public void OnTimeoutExpired() => _hasOverdrawn = true;

    /// <summary>The leader is delivered, or we leave its round without it. Further calls in the same turn do nothing.</summary>
    public void EndTurn(RoundState round)
    {
        // A TC shows that honest validators have given up, and we would else be the one whom the leader keeps waiting next.
        _hasOverdrawn |= _clock is not null
            && round is { HasTimeoutCertificate: true, LeadersDelivered: 0, OwnTimeout.Exists: false };
        int leader = round.MainLeader.Value;
        if (_clock is TimeSpan clock && (_hasOverdrawn || round.LeadersDelivered > 0))
        {
            _saved[leader] = Math.Clamp(SavedBy(leader) + Allowance - ((context.Now - clock) / pace.Turn), 0, MostSaved);
            pace.OnTurn(round.MainLeader, context.Now - clock);
        }

        if (_hasOverdrawn)
            (_strikes[leader], _saved[leader]) = (Math.Min(_strikes[leader] + 1, MostStrikes), 0);
        else if (round.LeadersDelivered > 0 && !round.OwnTimeout.Exists)
            _strikes[leader] = 0;
        _struck.Remove(round.MainLeader);
        if (_strikes[leader] > 1)
            _struck.Add(round.MainLeader);
        BeginTurn();
    }

    /// <summary>
    /// A faulty member can hide the transactions from the leader, which would then idle. So it is asked for its vertex, unless
    /// ours of this round tells it as much.
    /// </summary>
    private void StartClock(RoundState round)
    {
        _clock = context.Now;
        SlotState leader = round[round.MainLeader];
        bool isTold = round.MainLeader == context.Self || !round[context.Self].Payload.Info.IsEmpty;
        if (!isTold && leader.Live is not { HasHeader: true })
            asker.Send(ValidatorSet.Of(round.MainLeader), new Fetch(FetchKind.Header, leader.Slot, default));
    }

    /// <summary>Savings are for a hiccup, which takes no longer because turns are long.</summary>
    private double SavedBy(int leader) => Math.Min(_saved[leader], context.Settings.Timeout / 4 / pace.Turn);

    private bool IsDead(ValidatorId leader, TimeSpan timeout) =>
        peerRounds.IsAbsent(leader)
        || context.HasPassed(context.Host.LastHeard(leader).AtLeast(_startedAt) + timeout + TimeSpan.FromTicks(1));

    /// <summary>
    /// The cycles of trial follow from the round, so that validators agree on them. If a witness set seems slow, it is our
    /// own measure that is wrong.
    /// </summary>
    private bool IsStruckOff(RoundState round) =>
        _struck.Contains(round.MainLeader) && !context.Committee.IsWitnessSet(_struck)
        && (round.Round.Value - 1) / context.Committee.MayLead.Count % (1 << (2 * (_strikes[round.MainLeader.Value] - 1))) != 0;
}
