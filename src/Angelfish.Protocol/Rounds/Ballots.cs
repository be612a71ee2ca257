namespace Angelfish.Protocol;

/// <summary>Hands out ballots. Those of rounds below the position can decide nothing more, and are let go.</summary>
internal sealed class Ballots(Context context, RoundTable rounds)
{
    private readonly Pool<Ballot> _ballots = new(context.Reserve(3 * Context.RoundsAhead), () => new Ballot(context));
    private readonly Pool<HeldVotes> _held = new(context.Reserve(4 * Context.RoundsAhead), () => new HeldVotes(context));
    private Round _lowest;

    public Ballot? Find(Round round) => rounds.Find(round)?.Ballot;

    public Ballot? Admit(Round round) =>
        round >= _lowest && rounds.Admit(round) is RoundState state ? state.Ballot ??= _ballots.Rent() : null;

    public HeldVotes Hold(Ballot ballot, Verified<OfVotes> certificate)
    {
        HeldVotes held = _held.Rent();
        (held.Kind, held.Signers, held.HighestSupport) = (certificate.Kind, certificate.Signers, certificate.HighestSupport);
        certificate.Write(held.Message);
        ballot.Held.Add(held);
        return held;
    }

    public void ReleaseBelow(Round round)
    {
        for (Round each = Round.Later(_lowest, rounds.Floor); each < round && each <= rounds.Highest; each++)
        {
            if (rounds.Find(each) is not { Ballot: Ballot ballot } state)
                continue;
            foreach (HeldVotes held in ballot.Held)
                _held.Return(held);
            ballot.Clear();
            _ballots.Return(ballot);
            state.Ballot = null;
        }

        _lowest = Round.Later(_lowest, round);
    }
}
