namespace Angelfish.Node;

/// <summary>
/// Whom one set of links is for. The transport numbers its peers without gaps: the members by their indexes, and then the guests,
/// whose seats may be anywhere.
/// </summary>
internal sealed class LinkPlan
{
    private readonly int[] _peerOfSeat = new int[ValidatorSet.Capacity];

    /// <param name="own">Our entry, with the key that we show and the address at which we listen.</param>
    /// <param name="others">The committees of all other epochs, whose payloads may cross these links.</param>
    public LinkPlan(Roster roster, Accounts accounts, Member own, LinkKey key, IEnumerable<Committee> others)
    {
        (Committee, Self, Accounts, Key) = (roster.Committee, roster.Self, accounts, key);
        List<ValidatorId> seats = [];
        Array.Fill(_peerOfSeat, -1);
        foreach (ValidatorId seat in roster.Seats | ValidatorSet.Of(Self))
        {
            _peerOfSeat[seat.Value] = seats.Count;
            seats.Add(seat);
        }

        Seats = [.. seats];
        Members = [.. seats.Select(seat => seat == Self ? own : roster[seat].Member)];
        Roomiest = others.MaxBy(each => each.Rules.MaxPayloadBytes) is Committee other
            && other.BudgetBytes > Committee.BudgetBytes
            ? other
            : Committee;
    }

    public Committee Committee { get; }

    public ValidatorId Self { get; }

    public Accounts Accounts { get; }

    public LinkKey Key { get; }

    /// <summary>By the transport's numbers, like <see cref="Members"/>.</summary>
    public ValidatorId[] Seats { get; }

    public Member[] Members { get; }

    /// <summary>The committee with the largest payloads.</summary>
    public Committee Roomiest { get; }

    /// <summary>Negative for a seat that nobody has.</summary>
    public int PeerOf(ValidatorId seat) => _peerOfSeat[seat.Value];

    /// <summary>For each of our peers its number in that plan, or -1. A peer is known by its link key.</summary>
    public int[] NumbersIn(LinkPlan next) =>
        [.. Members.Select(member => Array.FindIndex(next.Members, each => each.LinkKey.SequenceEqual(member.LinkKey)))];

    /// <summary>Whether the links that were made for that one serve this one too.</summary>
    public bool IsMetBy(LinkPlan other) =>
        Committee == other.Committee && Roomiest.BudgetBytes <= other.Roomiest.BudgetBytes && Seats.SequenceEqual(other.Seats)
        && Key.Public.SequenceEqual(other.Key.Public) && Members.Zip(other.Members).All(
            pair => pair.First.LinkKey.SequenceEqual(pair.Second.LinkKey) && pair.First.Annex.SequenceEqual(pair.Second.Annex));
}
