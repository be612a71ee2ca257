namespace Angelfish.Protocol;

/// <summary>When to propose, to leave a round and to time out. Whatever it answers, the pacemaker keeps its promises.</summary>
internal sealed class RoundTimer(Context context, Votes votes, LeaderTurns turns)
{
    private TimeSpan _timeout = context.Settings.Timeout;
    private TimeSpan _timeoutAt;
    private TimeSpan? _parentsCompleteAt;
    private TimeSpan? _leaderSeenAt;
    private TimeSpan? _completeAt;

    public TimeSpan EnteredAt { get; private set; }

    public TimeSpan IdleInterval => context.Settings.IdleInterval.AtMost(context.Settings.Timeout / 4);

    /// <summary>Completeness needs only a quorum, and only paces, so no wait for it is longer than this.</summary>
    private TimeSpan CompletenessWait => context.Settings.Timeout / 4;

    public void Start() => turns.Start();

    public void OnEntered()
    {
        (EnteredAt, _timeoutAt) = (context.Now, context.Now + _timeout);
        (_parentsCompleteAt, _leaderSeenAt, _completeAt) = (null, null, null);
        turns.BeginTurn();
    }

    public void OnLeaving(RoundState round) => turns.EndTurn(round);

    public void OnCommitted() => _timeout = (_timeout / 2).AtLeast(context.Settings.Timeout);

    public bool HasWaitedForParents(RoundState round)
    {
        if (!votes.IsComplete(round.Round - 1) && !context.HasPassed(EnteredAt + CompletenessWait))
            return false;
        _parentsCompleteAt ??= context.Now;
        return context.HasPassed(_parentsCompleteAt.Value + context.Settings.ParentWait);
    }

    /// <summary>With nothing to order, or far above the position where nothing is freed, a main leader goes slowly.</summary>
    public bool Idles(bool knowsOfTransactions) =>
        (!knowsOfTransactions || context.Round - context.Position.Round > (2 * context.Committee.Size) + 64)
        && !context.HasPassed(EnteredAt + IdleInterval);

    /// <summary>For a round whose main leader is delivered.</summary>
    public bool HasWaitedForTheRest(RoundState round)
    {
        turns.EndTurn(round);

        // Rounds must not outrun the votes that commit them, nor those for whom a change waits.
        if (round.OwnVote.Stage == SigningStage.Signing || !context.HasPassed(EnteredAt + context.ShortestRound))
            return false;
        bool hasAllLeaders = round.LeadersDelivered == context.LeadersPerRound;
        if (hasAllLeaders && context.Settings.EarlyVote)
            return true;

        _leaderSeenAt ??= context.Now;
        if (!votes.IsComplete(round.Round) && !context.HasPassed(_leaderSeenAt.Value + CompletenessWait))
            return false;
        _completeAt ??= context.Now;
        return hasAllLeaders || context.HasPassed(_completeAt.Value + context.Settings.Linger);
    }

    /// <summary>For a round whose main leader is not delivered, until it answers true.</summary>
    public bool IsTimeUp(RoundState round)
    {
        if (!context.HasPassed(_timeoutAt))
            return turns.GivesUpOn(round, _timeout);
        _timeout = (2 * _timeout).AtMost(context.Settings.MaxTimeout);
        turns.OnTimeoutExpired();
        return true;
    }
}
