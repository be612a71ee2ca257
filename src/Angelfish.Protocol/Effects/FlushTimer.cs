namespace Angelfish.Protocol;

/// <summary>
/// Asks for the flushes that the outbox has put off. Each costs a write to the disk and a datagram to every peer, so the
/// unsigned echoes of a round gather for one, and under overload so do votes and output.
/// </summary>
internal sealed class FlushTimer(Context context, RoundTable rounds)
{
    private TimeSpan _dueAt = TimeSpan.MaxValue;

    /// <summary>The lowest round of the unsigned echoes that wait.</summary>
    private Round _echoesRound = Round.Never;

    public void OnUnsignedEcho(Round round) => _echoesRound = round < _echoesRound ? round : _echoesRound;

    public void Step()
    {
        if (context.Outbox.PutsOff(Haste.Soon) || context.Outbox.PutsOff(Haste.Later))
        {
            TimeSpan wait = _echoesRound == Round.Never ? context.Slack.Long : WaitOfEchoes();
            if (context.Outbox.PutsOff(Haste.Soon) && context.Slack.Short < wait)
                wait = context.Slack.Short;
            _dueAt = context.Now + wait < _dueAt ? context.Now + wait : _dueAt;
            if (!context.HasPassed(_dueAt))
                return;
            context.Outbox.AskForFlush();
        }

        (_dueAt, _echoesRound) = (TimeSpan.MaxValue, Round.Never);
    }

    /// <summary>
    /// Near peers propose at about the same time, so the rest of a round is seldom far behind its first vertex. Echoes hold up
    /// nobody's next vertex until they are enough to complete their round.
    /// </summary>
    private TimeSpan WaitOfEchoes()
    {
        if (rounds.Find(_echoesRound) is not RoundState round)
            return default;
        ValidatorSet heard = round.Echoed | round.Delivered | (round.Ballot?.BareVoters ?? default);
        if (heard == context.Committee.Everyone)
            return default;
        TimeSpan slack = context.Committee.IsQuorum(heard) ? context.Slack.Short : context.Slack.Long;
        return new(Math.Min(Math.Max(slack.Ticks, context.Unanimity.NearRoundTrip.Ticks), context.Settings.Timeout.Ticks / 4));
    }
}
