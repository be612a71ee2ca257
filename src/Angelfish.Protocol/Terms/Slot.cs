namespace Angelfish.Protocol;

/// <summary>A member's index in the committee.</summary>
internal readonly record struct ValidatorId(int Value)
{
    public override string ToString() => $"{Value}";
}

/// <summary>The place of one vertex. Slots sort by round and then by author.</summary>
internal readonly record struct Slot(Round Round, ValidatorId Author)
{
    public static bool operator <(Slot left, Slot right) =>
        left.Round < right.Round || (left.Round == right.Round && left.Author.Value < right.Author.Value);

    public static bool operator >(Slot left, Slot right) => right < left;

    public override string ToString() => $"round {Round} by validator {Author}";
}

internal readonly record struct Edge(Slot Slot, Digest Digest);
