namespace Angelfish.Protocol;

/// <summary>Moves from round to round: advance, jump, vote and time out. The <see cref="RoundTimer"/> says when.</summary>
internal sealed class Pacemaker(
    Context context, Standing standing, RoundTable rounds, LiveVertices live, Dag dag, Votes votes, Timeouts timeouts,
    Proposer proposer, Voice voice, RoundTimer timer, PeerRounds peerRounds, Unanimity unanimity)
{
    /// <summary>Enters the epoch's first round, or takes up the round in which the log ends.</summary>
    public void Start()
    {
        timer.Start();

        // Rounds that we only followed are not in the log, so the position may be ahead of them.
        if (context.Round == context.Committee.Start && context.Position.Round == context.Committee.Start)
            Enter(context.Round + 1);
        else if (!TryJump())
            timer.OnEntered();
    }

    /// <summary>Returns whether it entered a round or proposed.</summary>
    public bool Step()
    {
        if (TryJump())
            return true;
        RoundState round = rounds.Get(context.Round);
        if (TryPropose(round) || TryAdvance(round))
            return true;
        TryTimeOut(round);
        return false;
    }

    private bool TryJump()
    {
        Round target = Round.Later(dag.HighestLeaderRound, timeouts.HighestCertified);
        if (target <= context.Round)
            return false;
        Leave();

        // A later main leader may need these for an NVC.
        for (Round skipped = Round.Later(context.Round, context.Position.Round) + 1; skipped < target; skipped++)
            Vote(skipped, announces: false);
        Enter(target);
        return true;
    }

    private bool TryPropose(RoundState round) =>
        proposer.IsDue(round) && timer.HasWaitedForParents(round) && proposer.TryPropose(round);

    private bool TryAdvance(RoundState round)
    {
        if (!round.HasTimeoutCertificate && (round.LeadersDelivered == 0 || !timer.HasWaitedForTheRest(round)))
            return false;

        // A faulty member can give its timeout to some validators alone, and leave the others behind.
        if (round.LeadersDelivered == 0)
            context.Outbox.Send(context.Peers, timeouts.CertificateOf(round.Round));
        Leave();
        Enter(context.Round + 1);
        return true;
    }

    private void TryTimeOut(RoundState round)
    {
        if (!round.OwnTimeout.Exists && round.LeadersDelivered == 0 && context.MaySign(round.Round) && timer.IsTimeUp(round))
            voice.Promise(ref round.OwnTimeout, Statement.Timeout(round.Round));
    }

    private void Leave()
    {
        if (rounds.Find(context.Round) is not RoundState round)
            return;
        timer.OnLeaving(round);
        proposer.OnLeaving(round);
    }

    private void Enter(Round round)
    {
        Vote(round, proposer.Announces(rounds.Get(round)));
        live.Unblock();
        timer.OnEntered();
        peerRounds.OnEntered();
    }

    private void Vote(Round round, bool announces)
    {
        int support = rounds.Find(round - 1) is { OwnTimeout.Exists: false } previous ? previous.LeadersDelivered : 0;
        standing.Round = round;
        if (context.MaySign(round))
            Cast(Statement.Vote(round, support, announces));
    }

    private void Cast(in Statement vote)
    {
        if (unanimity.SignsNextVote())
        {
            voice.Promise(ref rounds.Get(vote.Round).OwnVote, vote);
            return;
        }

        voice.PromiseUnsigned(ref rounds.Get(vote.Round).OwnVote, vote);
        votes.OnVote(context.Self, new Share(vote, default));
    }
}
