namespace Angelfish.Protocol;

/// <summary>The first <paramref name="Leaders"/> leaders of a round. An epoch starts with none.</summary>
internal readonly record struct Position(Round Round, int Leaders)
{
    public bool IsPast(Position other) => Round > other.Round || (Round == other.Round && Leaders > other.Leaders);
}
