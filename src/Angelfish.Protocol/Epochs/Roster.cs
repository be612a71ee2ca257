namespace Angelfish.Protocol;

/// <summary>
/// Another validator, known by its link key. The object outlasts a change of epoch, in which its seat may move.
/// </summary>
internal sealed class Contact(Member member)
{
    /// <summary>Its entry in this epoch's committee, or for a guest in the latest that names it.</summary>
    public Member Member { get; set; } = member;

    public bool IsLinked { get; private set; }

    /// <summary>What it has last said on this link. Null until it says anything.</summary>
    public Presence? Presence { get; set; }

    /// <summary>When it said that. A link lives on while its disk hangs, but no presence leaves it then.</summary>
    public TimeSpan SaidAt { get; set; }

    /// <summary>Whether its output was then near our latest checkpoint, or had kept up for two timeouts.</summary>
    public bool IsNear { get; set; }

    /// <summary>Since when it has never been more than a timeout or two behind our checkpoints.</summary>
    public TimeSpan? KeepsUpSince { get; set; }

    /// <summary>Whether it has offered a handover that does not verify.</summary>
    public bool HasForged { get; set; }

    /// <summary>Null while it is wanted.</summary>
    public TimeSpan? StaysUntil { get; set; }

    public long Epoch => Presence?.Epoch ?? 0;

    /// <summary>What it has said on one link does not hold on the next: that may be another process, without its log.</summary>
    public void SetLinked(bool isLinked) => (IsLinked, Presence, KeepsUpSince) = (isLinked, null, null);
}

/// <summary>
/// Whom a validator links to in one epoch, and under which ids. The members sit at their indexes. After them come the guests: the
/// members of the prepared committee and of the two latest. A guest counts in no quorum, and only asks for the log or serves it.
/// </summary>
internal sealed class Roster
{
    private readonly Contact?[] _peers = new Contact?[ValidatorSet.Capacity];
    private readonly Func<Member, bool> _isOurs;
    private Seating[] _recent = [];
    private int _lastTaken;

    /// <param name="before">The roster of the epoch before, whose links go on.</param>
    public Roster(Committee committee, Func<Member, bool> isOurs, Roster? before = null)
    {
        (Committee, _isOurs) = (committee, isOurs);
        Self = new ValidatorId(committee.Members.TakeWhile(member => !isOurs(member)).Count());
        if (Self.Value == ValidatorSet.Capacity)
            throw new InvalidDataException($"epoch {committee.Epoch} has {Self} members, which leaves no room to follow it");
        _lastTaken = committee.Size - 1;
        foreach (ValidatorId seat in committee.Everyone - ValidatorSet.Of(Self))
            Take(seat, committee.Members[seat.Value], before);
    }

    public Committee Committee { get; }

    /// <summary>If we are no member, the first seat after theirs.</summary>
    public ValidatorId Self { get; }

    /// <summary>All the others.</summary>
    public ValidatorSet Seats { get; private set; }

    public Seating? Prepared { get; private set; }

    /// <summary>The members of the two latest committees.</summary>
    public ValidatorSet Recent { get; private set; }

    /// <summary>When an unwanted guest's time is next up, so that <see cref="Invite"/> is due.</summary>
    public TimeSpan NextFarewell { get; private set; } = TimeSpan.MaxValue;

    public Contact this[ValidatorId seat] => _peers[seat.Value] ?? throw new ArgumentOutOfRangeException(nameof(seat));

    public ValidatorId? Find(ReadOnlySpan<byte> linkKey)
    {
        foreach (ValidatorId seat in Seats)
        {
            if (linkKey.SequenceEqual(this[seat].Member.LinkKey))
                return seat;
        }

        return null;
    }

    /// <summary>Whether these are a witness set of one of the two latest committees, of which we reach a quorum.</summary>
    public bool Vouches(in ValidatorSet seats, in ValidatorSet reached)
    {
        foreach (Seating recent in _recent)
        {
            if (recent.Committee.IsWitnessSet(recent.MembersAt(seats)) && recent.Committee.IsQuorum(recent.MembersAt(reached)))
                return true;
        }

        return false;
    }

    /// <summary>
    /// Seats the guests that are wanted now, as far as there is room. Returns the seats that have a new holder.
    /// </summary>
    /// <param name="grace">How long a linked guest stays that is unwanted from now on.</param>
    public ValidatorSet Invite(
        Lineage lineage, Committee? prepared, Roster? before = null, TimeSpan now = default, TimeSpan grace = default)
    {
        Committee[] recent = lineage.Count == 0 ? [lineage.Latest] : [lineage.Latest, lineage[lineage.Count - 1]];
        Committee[] wanted = prepared is null ? recent : [recent[0], prepared, .. recent[1..]];
        Member[] invited = [.. wanted.SelectMany(committee => committee.Members)];
        Contact[] parting = (before ?? this).PartWith([.. Committee.Members, .. invited], now, grace);
        NextFarewell = parting.Min(peer => peer.StaysUntil) ?? TimeSpan.MaxValue;
        Member[] members =
        [
            .. invited.Concat(parting.Select(peer => peer.Member)).DistinctBy(KeyOf)
                .Where(member => !_isOurs(member) && !(Find(member.LinkKey)?.Value < Committee.Size))
                .Take(ValidatorSet.Capacity - Committee.Size - 1),
        ];
        ValidatorSet kept = ValidatorSet.Of(members.Select(member => Find(member.LinkKey)).OfType<ValidatorId>());
        foreach (ValidatorId seat in Seats - Committee.Everyone - kept)
            (_peers[seat.Value], Seats) = (null, Seats - ValidatorSet.Of(seat));

        ValidatorSet old = Seats;
        foreach (Member member in members)
            Take(Find(member.LinkKey) ?? NextFree(), member, before);
        (_recent, Prepared) = ([.. recent.Select(SeatingOf)], prepared is null ? null : SeatingOf(prepared));
        Recent = ValidatorSet.Of(_recent.SelectMany(each => each.Seats).OfType<ValidatorId>()) & Seats;
        return Seats - old;
    }

    private static string KeyOf(Member member) => Convert.ToHexString(member.LinkKey);

    /// <summary>Returns those who are not wanted, and yet stay for now.</summary>
    private Contact[] PartWith(Member[] wanted, TimeSpan now, TimeSpan grace)
    {
        HashSet<string> keys = [.. wanted.Select(KeyOf)];
        Contact[] peers = [.. _peers.OfType<Contact>()];
        foreach (Contact peer in peers)
            peer.StaysUntil = keys.Contains(KeyOf(peer.Member)) ? null : peer.StaysUntil ?? now + grace;
        return [.. peers.Where(peer => peer.IsLinked && peer.StaysUntil > now)];
    }

    private Seating SeatingOf(Committee committee) =>
        new(committee, [.. committee.Members.Select(member => _isOurs(member) ? Self : Find(member.LinkKey))]);

    private void Take(ValidatorId seat, Member member, Roster? before)
    {
        Contact peer = _peers[seat.Value] ??= before?.Find(member.LinkKey) is ValidatorId old ? before[old] : new Contact(member);
        (peer.Member, Seats) = (member, Seats | ValidatorSet.Of(seat));
    }

    /// <summary>Seats are taken in turn, so that an answer to the last holder's request seldom finds a new one there.</summary>
    private ValidatorId NextFree()
    {
        do
            _lastTaken = (_lastTaken + 1) % _peers.Length;
        while (_peers[_lastTaken] is not null || _lastTaken == Self.Value);
        return new ValidatorId(_lastTaken);
    }
}

/// <summary>Where the members of some committee sit in a <see cref="Roster"/>.</summary>
internal sealed record Seating(Committee Committee, ValidatorId?[] Seats)
{
    /// <summary>Those who sit at these seats, by their indexes in the committee.</summary>
    public ValidatorSet MembersAt(in ValidatorSet seats)
    {
        ValidatorSet members = default;
        for (int index = 0; index < Seats.Length; index++)
        {
            if (Seats[index] is ValidatorId seat && seats.Contains(seat))
                members.Add(new ValidatorId(index));
        }

        return members;
    }
}
