namespace Angelfish.Protocol;

/// <summary>A member's index in the committee.</summary>
internal readonly record struct ValidatorId(int Value)
{
    public override string ToString() => $"{Value}";
}

/// <summary>
/// The place of one vertex. Slots sort by round and then by author. A parcel's slot has the top bit of its author set, and is no
/// place: an origin may send many parcels in a round.
/// </summary>
internal readonly record struct Slot(Round Round, ValidatorId Author)
{
    private const int ParcelBit = 0x8000;

    public bool IsParcel => Author.Value >= ParcelBit;

    /// <summary>The author of a vertex, or the origin of a parcel.</summary>
    public ValidatorId Origin => new(Author.Value & ~ParcelBit);

    public static Slot OfParcel(Round round, ValidatorId origin) => new(round, new ValidatorId(origin.Value | ParcelBit));

    public static bool operator <(Slot left, Slot right) =>
        left.Round < right.Round || (left.Round == right.Round && left.Author.Value < right.Author.Value);

    public static bool operator >(Slot left, Slot right) => right < left;

    public override string ToString() => $"round {Round} {(IsParcel ? "from" : "by")} validator {Origin}";
}

internal readonly record struct Edge(Slot Slot, Digest Digest);
