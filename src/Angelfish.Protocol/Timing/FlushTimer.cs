namespace Angelfish.Protocol;

/// <summary>
/// Asks for the flushes that the outbox has put off. Each costs a write to the disk and a datagram to every peer, so the
/// unsigned echoes of a round gather for one, and under overload so do votes and output.
/// </summary>
internal sealed class FlushTimer(Context context, RoundTable rounds, Slack slack, Unanimity unanimity)
{
    private TimeSpan _dueAt = TimeSpan.MaxValue;

    /// <summary>The lowest round of the unsigned echoes that wait.</summary>
    private Round _echoesRound = Round.Never;
    private TimeSpan? _quorumHeardAt;

    public void OnUnsignedEcho(Round round) => _echoesRound = round < _echoesRound ? round : _echoesRound;

    public void Step()
    {
        if (context.Outbox.PutsOff(Haste.Soon) || context.Outbox.PutsOff(Haste.Later))
        {
            TimeSpan wait = _echoesRound == Round.Never ? slack.Long : WaitOfEchoes();
            if (context.Outbox.PutsOff(Haste.Soon))
                wait = wait.AtMost(slack.Short);
            _dueAt = _dueAt.AtMost(context.Now + wait);
            if (!context.HasPassed(_dueAt))
                return;
            context.Outbox.AskForFlush();
        }

        (_dueAt, _echoesRound, _quorumHeardAt) = (TimeSpan.MaxValue, Round.Never, null);
    }

    /// <summary>
    /// Near peers propose at about the same time, so the rest of a round is seldom far behind its first vertex. Echoes hold up
    /// nobody's next vertex until they are enough to complete their round. From then on a minority is what they wait for.
    /// </summary>
    private TimeSpan WaitOfEchoes()
    {
        // Of a round that commits have passed, nothing more is to come.
        if (_echoesRound < context.Position.Round || rounds.Find(_echoesRound) is not RoundState round)
            return default;
        ValidatorSet heard = round.Echoed | round.Delivered | (round.Ballot?.BareVoters ?? default);
        bool hasQuorum = context.Committee.IsQuorum(heard);
        if (heard == context.Committee.Everyone || (hasQuorum && !unanimity.TryWait(_quorumHeardAt ??= context.Now)))
            return default;
        return (hasQuorum ? slack.Short : slack.Long).AtLeast(unanimity.NearRoundTrip).AtMost(context.Settings.Timeout / 4);
    }
}
