namespace Angelfish.Protocol;

/// <summary>Tells peers what we hold: on a new link, when a round takes too long, and while we are behind.</summary>
internal sealed class StatusSender(Context context, RoundTable rounds, Dag dag, Proposer proposer, Checkpoints checkpoints)
{
    private Round _sentInRound;
    private TimeSpan _sentAt;
    private Retry _retry;
    private bool _saidThatItAbstains;
    public void Step()
    {
        if (!IsDue())
            return;
        Retry last = _sentInRound == context.Round ? _retry : default;
        _retry = last.Next(context.Now, context.Patience.Wait, context.Settings.Timeout);
        (_sentInRound, _sentAt, context.SeemsBehind) = (context.Round, context.Now, false);
        _saidThatItAbstains = context.Abstention.IsTotal;
        SendTo(context.Linked);
        context.HasPassed(_retry.At);
    }

    public void SendTo(in ValidatorSet recipients)
    {
        WireWriter message =
            new Status(context.Round, context.Position, checkpoints.CertifiedIndex, context.Abstention.IsTotal)
                .Write(context.Scratch);

        // First what a main leader's proof would need: the last leaders, the votes on them, and the TCs since.
        Round leaders = dag.HighestLeaderRound;
        Round near = Round.Later(context.Round - 1, new Round(1));
        int room = Status.MaxRounds - Status.RoundsAsked - 2;
        for (Round round = Round.Later(leaders, new Round(1)); round < near && room > 0; round++)
        {
            if (round > leaders + 1 && rounds.Get(round).HasTimeoutCertificate)
                continue;
            HoldingsOf(rounds.Get(round)).Write(message, context.Committee);
            room--;
        }
        for (Round round = near; round <= context.Round + Status.RoundsAsked && rounds.Find(round) is RoundState state; round++)
            HoldingsOf(state).Write(message, context.Committee);
        context.Outbox.Send(recipients, message.Written);
    }

    private bool IsDue()
    {
        // Peers stop waiting for a leader that abstains, and answer it with their rounds.
        if (context.Abstention.IsTotal && (!_saidThatItAbstains || context.HasPassed(_sentAt + context.Settings.Timeout)))
            return true;
        if (_sentInRound == context.Round)
            return context.HasPassed(_retry.At);
        if (context.SeemsBehind
            && (context.Round - _sentInRound >= Status.RoundsAsked / 2 || context.HasPassed(_sentAt + context.Patience.Wait)))
        {
            return true;
        }

        TimeSpan expected = context.Settings.Linger + (proposer.KnowsOfTransactions ? default : context.IdleInterval);
        return context.HasPassed(context.RoundEnteredAt + expected + context.Patience.Wait);
    }

    private static RoundHoldings HoldingsOf(RoundState round) => new(
        round.Round, round.HasTimeoutCertificate, round.Ballot?.Voters ?? default, round.Ballot?.Timeouts.Signers ?? default,
        round.Certified);
}
