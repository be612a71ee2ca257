namespace Angelfish.Protocol;

/// <summary>Rounds start at 1. Round 0 is the genesis, which has no vertices.</summary>
internal readonly record struct Round(long Value)
{
    public static Round Genesis => default;

    /// <summary>Above every round that can be reached, and the largest that can be written.</summary>
    public static Round Never => new(1L << 62);
    public static Round operator +(Round round, long rounds) => new(round.Value + rounds);

    public static Round operator -(Round round, long rounds) => new(round.Value - rounds);

    public static long operator -(Round later, Round earlier) => later.Value - earlier.Value;

    public static Round operator ++(Round round) => round + 1;

    public static bool operator <(Round left, Round right) => left.Value < right.Value;

    public static bool operator >(Round left, Round right) => left.Value > right.Value;

    public static bool operator <=(Round left, Round right) => left.Value <= right.Value;

    public static bool operator >=(Round left, Round right) => left.Value >= right.Value;

    public static Round Later(Round left, Round right) => left > right ? left : right;

    public override string ToString() => $"{Value}";
}
