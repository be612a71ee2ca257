namespace Angelfish.Protocol;

/// <summary>The rounds above the floor, up to the highest that anything is known of.</summary>
internal sealed class RoundTable
{
    private readonly Context _context;
    private readonly Deque<RoundState> _rounds;
    private readonly Pool<RoundState> _pool;

    public RoundTable(Context context)
    {
        // The garbage depth, the rounds that may pass at full speed without a commit, and the window ahead.
        Committee committee = context.Committee;
        int reserved = context.Reserve(committee.Rules.GarbageDepth + (2 * committee.Size) + (3 * Context.RoundsAhead));
        (_context, _rounds, _pool) = (context, new(reserved), new(reserved, () => new RoundState(committee)));
    }

    /// <summary>Nothing is kept, promised or ordered at or below this round.</summary>
    public Round Floor { get; private set; }

    public int Count => _rounds.Count;

    public RoundState? Find(Round round) => round > Floor && round - Floor <= _rounds.Count ? _rounds[(int)(round - Floor - 1)] : null;

    public SlotState? Find(Slot slot) => Find(slot.Round)?[slot.Author];

    /// <summary>Finds or makes a round. Returns null for one at or below the floor, or too far ahead.</summary>
    public RoundState? Admit(Round round) => round <= Floor || _context.IsTooFarAhead(round) ? null : Get(round);

    public SlotState? Admit(Slot slot) => Admit(slot.Round)?[slot.Author];

    /// <summary>Finds or makes a round that must be above the floor.</summary>
    public RoundState Get(Round round)
    {
        while (round - Floor > _rounds.Count)
        {
            RoundState state = _pool.Rent();
            state.Reset(Floor + _rounds.Count + 1, _context.Schedule);
            _rounds.Add(state);
        }
        return _rounds[(int)(round - Floor - 1)];
    }

    public SlotState Get(Slot slot) => Get(slot.Round)[slot.Author];

    public void DropLowest()
    {
        _pool.Return(_rounds.TakeFirst());
        Floor++;
    }
}
