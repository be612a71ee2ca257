namespace Angelfish.Protocol;

/// <summary>Tells peers what we hold: on a new link, when a round takes too long, and while we are behind.</summary>
internal sealed class StatusSender(
    Context context, RoundTable rounds, Dag dag, Proposer proposer, Checkpoints checkpoints, Pace pace, PeerRounds peerRounds,
    RoundTimer timer)
{
    private Round _sentInRound;
    private TimeSpan _sentAt;
    private int _repeats;
    private bool _saidThatItAbstains;

    private TimeSpan AgainAt => _sentAt + pace.Patience.Doubled(_repeats, context.Settings.Timeout);

    public void Step()
    {
        if (!IsDue())
            return;
        _repeats = _sentInRound == context.Round ? _repeats + 1 : 0;
        (_sentInRound, _sentAt, _saidThatItAbstains) = (context.Round, context.Now, context.Abstains);
        SendTo(context.Linked);
        context.HasPassed(AgainAt);
    }

    public void SendTo(in ValidatorSet recipients)
    {
        WireWriter message =
            new Status(context.Round, context.Position, checkpoints.CertifiedIndex, context.Abstains)
                .Write(context.Scratch);

        // First what a main leader's proof would need: the last leaders, the votes on them, and the TCs since.
        Round leaders = dag.HighestLeaderRound;
        Round near = Round.Later(context.Round - 1, context.Committee.Start + 1);
        int room = Status.MaxRounds - Status.RoundsAsked - 2;
        for (Round round = Round.Later(leaders, context.Committee.Start + 1); round < near && room > 0; round++)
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
        if (context.Abstains && (!_saidThatItAbstains || context.HasPassed(_sentAt + context.Settings.Timeout)))
            return true;
        if (_sentInRound == context.Round)
            return context.HasPassed(AgainAt);
        if (peerRounds.ArePast(context.Round + Context.EchoRoundsAhead)
            && (context.Round - _sentInRound >= Status.RoundsAsked / 2 || context.HasPassed(_sentAt + pace.Patience)))
        {
            return true;
        }

        TimeSpan expected = context.Settings.Linger + (proposer.KnowsOfTransactions ? default : timer.IdleInterval);
        return context.HasPassed(timer.EnteredAt + expected + pace.Patience);
    }

    /// <summary>
    /// It lists only the votes that came from their signers. One that we know from a certificate counts, but cannot go into
    /// an NVC, so its signer must still send it.
    /// </summary>
    private static RoundHoldings HoldingsOf(RoundState round) => new(
        round.Round, round.HasTimeoutCertificate, round.Ballot?.Votes.Signers ?? default,
        round.Ballot?.Timeouts.Signers ?? default, round.Certified);
}
