namespace Angelfish.Protocol;

/// <summary>
/// The origins that we do not carry, because they gave us parcels that others had to fetch. A fetch alone is no ground, or one
/// faulty echoer could frame everybody. Our vertex must be late, and lack nothing for a while but the echoes of those who fetch.
/// </summary>
internal sealed class Holdups(Context context, RoundTable rounds, Checks checks, Pace pace)
{
    /// <summary>Each further strike leaves an origin out for four times as long.</summary>
    private const int MostStrikes = 4;

    /// <summary>In usual turns. It is below a leader's allowance, so what goes unpunished gets no leader passed over.</summary>
    private const double Late = 1.5;

    /// <summary>Delaying every leader a little draws out the usual turn, so at most this many least ones count.</summary>
    private const int LongestTurn = 2;

    private readonly ValidatorSet[] _fetchersOf = new ValidatorSet[context.Committee.Size];
    private readonly (int Count, TimeSpan Until)[] _strikes = new (int, TimeSpan)[context.Committee.Size];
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
            Refused |= context.Now < _strikes[origin.Value].Until ? ValidatorSet.Of(origin) : default;
        Array.Clear(_fetchersOf);
        _list = (round, context.Now + (Late * pace.Turn.AtMost(LongestTurn * pace.LeastTurn)));
        (_fetchers, _heldUpSince) = (default, null);
        return Refused;
    }

    public void OnFetch(ValidatorId peer, in Label label)
    {
        if (rounds.FindLeader(_list.Round) is not { State.IsCertified: false, HasHeader: true } vertex
            || !vertex.Header.Labels.Contains(label))
        {
            return;
        }

        _fetchersOf[label.Slot.Origin.Value].Add(peer);
        _fetchers.Add(peer);
    }

    public void Step()
    {
        if (_fetchers.IsEmpty || rounds.FindLeader(_list.Round) is not Vertex vertex)
            return;

        // The origin may have given its echo to us alone, and leave the others to wait for those who fetch.
        if (vertex.State.IsCertified)
        {
            context.Outbox.Send(context.Peers, vertex.Certificate.Written);
            _fetchers = default;
            return;
        }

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

    private void Strike(ref (int Count, TimeSpan Until) strikes)
    {
        if (context.Now < strikes.Until)
            return;
        bool isRelapse = context.Now <= strikes.Until + (4 * BanOf(strikes.Count));
        strikes.Count = isRelapse ? Math.Min(strikes.Count + 1, MostStrikes) : 1;
        strikes.Until = context.Now + BanOf(strikes.Count);
    }

    /// <summary>One strike may have cost an eighth of the timeout, and the origin can do that to each leader in turn.</summary>
    private TimeSpan BanOf(int strikes) =>
        context.Committee.MayLead.Count * Math.Pow(4, strikes - 1) * context.Settings.Timeout;
}
