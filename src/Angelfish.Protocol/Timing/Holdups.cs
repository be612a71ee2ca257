namespace Angelfish.Protocol;

/// <summary>
/// The origins that we do not carry, because they gave us parcels that the others had to fetch. It takes late echoes, and so many
/// fetches that an honest validator is among them, so no minority can frame an origin.
/// </summary>
internal sealed class Holdups(Context context, Pace pace)
{
    /// <summary>An origin is left out for 4 cycles after one strike, and for four times as long with each further one.</summary>
    private const int MostStrikes = 5;

    private readonly ValidatorSet[] _fetchers = new ValidatorSet[context.Committee.Size];
    private readonly (int Count, Round Until)[] _strikes = new (int, Round)[context.Committee.Size];
    private (Round Round, TimeSpan LateAt) _list;
    private bool _wasPrompt;

    /// <summary>Those left out of our last list.</summary>
    public ValidatorSet Refused { get; private set; }

    /// <summary>A peer lacks a parcel that we have listed.</summary>
    public void OnFetch(ValidatorId peer, ValidatorId origin) => _fetchers[origin.Value].Add(peer);

    /// <summary>A vertex of ours is delivered.</summary>
    public void OnDelivered(Round round) => _wasPrompt |= round == _list.Round && context.Now <= _list.LateAt;

    /// <summary>Passes judgement on our last list, and returns the origins to leave out of this one.</summary>
    public ValidatorSet BeginList(Round round)
    {
        Refused = default;
        foreach (ValidatorId origin in context.Peers)
        {
            ref (int Count, Round Until) strikes = ref _strikes[origin.Value];
            if (!_wasPrompt && !context.Committee.IsQuorum(context.Committee.Everyone - _fetchers[origin.Value]))
            {
                bool isRelapse = round <= strikes.Until + (4 * RoundsOut(strikes.Count));
                strikes.Count = isRelapse ? Math.Min(strikes.Count + 1, MostStrikes) : 1;
                strikes.Until = round + RoundsOut(strikes.Count);
            }
            Refused |= round < strikes.Until ? ValidatorSet.Of(origin) : default;
        }

        Array.Clear(_fetchers);
        (_list, _wasPrompt) = ((round, context.Now + pace.LeastTurn + pace.ParcelPatience), false);
        return Refused;
    }

    private long RoundsOut(int strikes) => (long)context.Committee.MayLead.Count << (2 * strikes);
}
