namespace Angelfish.Protocol;

/// <summary>
/// Asks for the flushes that the outbox has put off. Under overload effects gather, since each flush costs a write to the
/// disk and a datagram to every peer.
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
            _dueAt = new TimeSpan(Math.Min(_dueAt.Ticks, (context.Now + Wait()).Ticks));
            if (!context.HasPassed(_dueAt))
                return;
            context.Outbox.AskForFlush();
        }

        (_dueAt, _echoesRound) = (TimeSpan.MaxValue, Round.Never);
    }

    /// <summary>Echoes hold up nobody's next vertex until they are enough to complete their round.</summary>
    private TimeSpan Wait()
    {
        ValidatorSet heard = _echoesRound != Round.Never && rounds.Find(_echoesRound) is RoundState round
            ? round.Echoed | round.Delivered | (round.Ballot?.BareVoters ?? default)
            : default;
        if (heard == context.Committee.Everyone)
            return default;
        return context.Committee.IsQuorum(heard) || context.Outbox.PutsOff(Haste.Soon) ? context.Slack.Short : context.Slack.Long;
    }
}
