namespace Angelfish.Protocol;

/// <summary>Moves from round to round: advance, jump, vote and time out.</summary>
internal sealed class Pacemaker(
    Context context, RoundTable rounds, LiveVertices live, Dag dag, Votes votes, Timeouts timeouts, Proposer proposer)
{
    /// <summary>A leader that was there and let its turn run out gets no time for this many timeouts.</summary>
    private const int TimeoutsOfDistrust = 16;

    private readonly TimeSpan[] _distrustedUntil = new TimeSpan[context.Committee.Size];
    private bool _hasWaitedForLiveLeader;
    private TimeSpan _startedAt;
    private TimeSpan _timeoutAt;
    private TimeSpan? _parentsCompleteAt;
    private TimeSpan? _leaderSeenAt;
    private TimeSpan? _completeAt;

    public TimeSpan CurrentTimeout { get; private set; } = context.Settings.Timeout;

    /// <summary>Completeness only paces, so no wait for it is longer than this.</summary>
    private TimeSpan CompletenessWait => context.Settings.Timeout / 4;

    /// <summary>Enters round 1, or takes up the round in which the log ends.</summary>
    public void Start()
    {
        _startedAt = context.Now;

        // Rounds that we only followed are not in the log, so the position may be ahead of them.
        if (context.Round == Round.Genesis && context.Position.Round == Round.Genesis)
            Enter(context.Round + 1);
        else if (!TryJump())
            StartTimers();
    }

    /// <summary>Returns whether it entered a round or proposed.</summary>
    public bool Step()
    {
        if (TryJump() || TryPropose() || TryAdvance())
            return true;
        TryTimeOut();
        return false;
    }

    public void OnCommitted() =>
        CurrentTimeout = CurrentTimeout / 2 > context.Settings.Timeout ? CurrentTimeout / 2 : context.Settings.Timeout;

    private bool TryJump()
    {
        Round target = Round.Later(dag.HighestLeaderRound, timeouts.HighestCertified);
        if (target <= context.Round)
            return false;
        proposer.OnLeavingRound();

        // A later main leader may need these for an NVC.
        for (Round skipped = Round.Later(context.Round, context.Position.Round) + 1; skipped < target; skipped++)
            Vote(skipped, announces: false);
        Enter(target);
        return true;
    }

    private bool TryPropose()
    {
        RoundState round = rounds.Get(context.Round);
        if (!proposer.IsDue(round)
            || !(votes.IsComplete(round.Round - 1) || context.HasPassed(context.RoundEnteredAt + CompletenessWait)))
        {
            return false;
        }

        _parentsCompleteAt ??= context.Now;
        return context.HasPassed(_parentsCompleteAt.Value + context.Settings.ParentWait) && proposer.TryPropose(round);
    }

    private bool TryAdvance()
    {
        RoundState round = rounds.Get(context.Round);
        if (!MayAdvance(round))
            return false;
        if (_hasWaitedForLiveLeader && round.LeadersDelivered == 0)
            _distrustedUntil[round.MainLeader.Value] = context.Now + (TimeoutsOfDistrust * context.Settings.Timeout);
        proposer.OnLeavingRound();
        Enter(context.Round + 1);
        return true;
    }

    private bool MayAdvance(RoundState round)
    {
        if (round.HasTimeoutCertificate)
            return true;
        int delivered = round.LeadersDelivered;

        // In a committee of one no peer paces the rounds, and they would outrun the votes that commit them.
        if (delivered == 0 || (context.Peers.IsEmpty && round.OwnVote.IsBeingSigned))
            return false;
        bool hasAllLeaders = delivered == context.LeadersPerRound;
        if (hasAllLeaders && context.Settings.EarlyVote)
            return true;

        _leaderSeenAt ??= context.Now;
        if (!votes.IsComplete(round.Round) && !context.HasPassed(_leaderSeenAt.Value + CompletenessWait))
            return false;
        _completeAt ??= context.Now;
        return hasAllLeaders || context.HasPassed(_completeAt.Value + context.Settings.Linger);
    }

    private void TryTimeOut()
    {
        RoundState round = rounds.Get(context.Round);
        if (round.OwnTimeout.Exists || round.LeadersDelivered > 0 || !context.Abstention.MaySign(round.Round))
            return;
        if (context.HasPassed(_timeoutAt))
        {
            _hasWaitedForLiveLeader = round.MainLeader != context.Self && context.Linked.Contains(round.MainLeader)
                && context.Now - SilentSince(round.MainLeader) < CurrentTimeout / 2;
            CurrentTimeout = 2 * CurrentTimeout < context.Settings.MaxTimeout ? 2 * CurrentTimeout : context.Settings.MaxTimeout;
        }
        else if (!IsLeaderDead(round))
        {
            return;
        }

        round.OwnTimeout.Promise(context, Statement.Timeout(round.Round));
    }

    /// <summary>The limit on the distance keeps rounds from spinning when no leader is alive.</summary>
    private bool IsLeaderDead(RoundState round) =>
        context.Settings.ImmediateTimeout && round.MainLeader != context.Self
        && round.Round - context.Position.Round <= context.Committee.Size
        && (context.PeerRounds.IsAbsent(round.MainLeader, round.Round) || context.Now < _distrustedUntil[round.MainLeader.Value]
            || context.HasPassed(SilentSince(round.MainLeader) + CurrentTimeout + TimeSpan.FromTicks(1)));

    private TimeSpan SilentSince(ValidatorId peer) => new(Math.Max(_startedAt.Ticks, context.Host.LastHeard(peer).Ticks));

    private void Enter(Round round)
    {
        Vote(round, proposer.Announces(rounds.Get(round)));
        live.Unblock();
        StartTimers();
    }

    private void Vote(Round round, bool announces)
    {
        int support = rounds.Find(round - 1) is { OwnTimeout.Exists: false } previous ? previous.LeadersDelivered : 0;
        if (context.Abstention.MaySign(round))
            rounds.Get(round).OwnVote.Promise(context, Statement.Vote(round, support, announces));
        context.Round = round;
    }

    private void StartTimers()
    {
        (context.RoundEnteredAt, _hasWaitedForLiveLeader) = (context.Now, false);
        (_timeoutAt, _parentsCompleteAt, _leaderSeenAt, _completeAt) = (context.Now + CurrentTimeout, null, null, null);
    }
}
