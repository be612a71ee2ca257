namespace Angelfish.Protocol;

/// <summary>
/// The origins that we do not carry, because they gave us parcels that others had to fetch. A fetch alone is no ground, or one
/// faulty echoer could frame everybody. Our vertex must be late, and lack nothing for a while but the echoes of those who fetch.
/// </summary>
internal sealed class Holdups(Context context, RoundTable rounds, Checks checks, Pace pace)
{
    /// <summary>An origin is left out for 4 cycles after one strike, and for four times as long with each further one.</summary>
    private const int MostStrikes = 5;

    /// <summary>In least turns. It is below a leader's allowance, so what goes unpunished gets no leader passed over.</summary>
    private const double Late = 1.5;

    private readonly ValidatorSet[] _fetchersOf = new ValidatorSet[context.Committee.Size];
    private readonly (int Count, Round Until)[] _strikes = new (int, Round)[context.Committee.Size];
    private ValidatorSet _fetchers;
    private (Round Round, TimeSpan LateAt) _list;
    private TimeSpan? _heldUpSince;

    /// <summary>Those left out of our last list.</summary>
    public ValidatorSet Refused { get; private set; }

    /// <summary>Returns the origins to leave out of it.</summary>
    public ValidatorSet BeginList(Round round)
    {
        Refused = default;
        foreach (ValidatorId origin in context.Peers)
            Refused |= round < _strikes[origin.Value].Until ? ValidatorSet.Of(origin) : default;
        Array.Clear(_fetchersOf);
        (_list, _fetchers, _heldUpSince) = ((round, context.Now + (Late * pace.LeastTurn)), default, null);
        return Refused;
    }

    /// <summary>A peer lacks a parcel that we have listed.</summary>
    public void OnFetch(ValidatorId peer, ValidatorId origin)
    {
        _fetchersOf[origin.Value].Add(peer);
        _fetchers.Add(peer);
    }

    public void Step()
    {
        if (_fetchers.IsEmpty || rounds.FindLeader(_list.Round) is not { State.IsCertified: false } vertex)
            return;
        ValidatorSet awaited = _fetchers - vertex.Echoes.Signers;
        ValidatorSet signed = vertex.EchoersOf(vertex.HeaderDigest) - vertex.Echoes.Unsigned - checks.BadSigners;
        bool isHeldUp = !context.Committee.IsQuorum(signed) && context.Committee.IsQuorum(signed | awaited);
        _heldUpSince = isHeldUp ? _heldUpSince ?? context.Now : null;
        if (_heldUpSince is not TimeSpan since || !context.HasPassed(_list.LateAt.AtLeast(since + pace.ParcelPatience)))
            return;
        foreach (ValidatorId origin in context.Peers)
        {
            if (!(_fetchersOf[origin.Value] & awaited).IsEmpty)
                Strike(ref _strikes[origin.Value]);
        }
        _fetchers = default;
    }

    private void Strike(ref (int Count, Round Until) strikes)
    {
        if (_list.Round < strikes.Until)
            return;
        bool isRelapse = _list.Round <= strikes.Until + (4 * RoundsOut(strikes.Count));
        strikes.Count = isRelapse ? Math.Min(strikes.Count + 1, MostStrikes) : 1;
        strikes.Until = _list.Round + RoundsOut(strikes.Count);
    }

    private long RoundsOut(int strikes) => (long)context.Committee.MayLead.Count << (2 * strikes);
}
