namespace Angelfish.Protocol;

/// <summary>
/// Echoes for slots of which nothing else is known. Each echoer has a fixed row of places for each author, where a later
/// round takes the place of an earlier one. So junk makes no vertex, and pushes out only its own sender's echoes.
/// </summary>
internal sealed class EarlyEchoes
{
    private readonly Committee _committee;
    private readonly int _rounds;
    private readonly Share[]?[] _rows;

    public EarlyEchoes(Context context)
    {
        _committee = context.Committee;
        _rounds = Math.Clamp((1 << 14) / (_committee.Size * _committee.Size), 2, Context.RoundsAhead);
        _rows = new Share[_committee.Size * _committee.Size][];
        for (int row = 0; row < context.Reserve(_rows.Length); row++)
            _rows[row] = new Share[_rounds];
    }

    /// <summary>The echoer's place for a slot. It may hold an echo for another slot, or none.</summary>
    public ref Share PlaceOf(ValidatorId echoer, Slot slot) =>
        ref (_rows[RowOf(echoer, slot)] ??= new Share[_rounds])[slot.Round.Value % _rounds];

    public bool TryFind(ValidatorId echoer, Slot slot, out Share echo)
    {
        echo = _rows[RowOf(echoer, slot)] is Share[] row ? row[slot.Round.Value % _rounds] : default;
        return echo.Statement.Slot == slot;
    }

    public ValidatorSet SignersOf(in Statement statement)
    {
        ValidatorSet signers = default;
        foreach (ValidatorId echoer in _committee.Everyone)
        {
            if (TryFind(echoer, statement.Slot, out Share echo) && echo.Statement == statement)
                signers.Add(echoer);
        }
        return signers;
    }

    private int RowOf(ValidatorId echoer, Slot slot) => (slot.Author.Value * _committee.Size) + echoer.Value;
}
