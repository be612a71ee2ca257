namespace Angelfish.Protocol;

/// <summary>
/// The rounds above the floor, up to the highest that anything is known of. Some below the floor are kept too, only
/// to serve peers: one that has caught up to the latest certified checkpoint needs all above that checkpoint's floor.
/// </summary>
internal sealed class RoundTable
{
    private readonly Context _context;
    private readonly Deque<RoundState> _rounds;
    private readonly Pool<RoundState> _pool;
    private Round _dropped;

    public RoundTable(Context context)
    {
        Committee committee = context.Committee;
        int reserved = context.Reserve(MostHeld(committee));
        (_context, _rounds, _pool) = (context, new(reserved), new(reserved, () => new RoundState(committee)));
        Floor = _dropped = committee.Start;
    }

    /// <summary>Nothing is delivered, promised or ordered at or below this round.</summary>
    public Round Floor { get; private set; }

    public int Count => _rounds.Count;

    public Round Lowest => _dropped + 1;

    public Round Highest => _dropped + _rounds.Count;

    /// <summary>Whether only a validator that lags can still need our echo of it.</summary>
    public bool IsLongOrdered(SlotState state) =>
        state.Live is null && state.Slot.Round < _context.Position.Round - Context.EchoRoundsAhead;

    public RoundState? FindKept(Round round) =>
        round > _dropped && round - _dropped <= _rounds.Count ? _rounds[(int)(round - _dropped - 1)] : null;

    public SlotState? FindKept(Slot slot) => FindKept(slot.Round)?[slot.Author];

    public RoundState? Find(Round round) => round > Floor ? FindKept(round) : null;

    public SlotState? Find(Slot slot) => Find(slot.Round)?[slot.Author];

    /// <summary>The vertex of the round's main leader, while it is unordered.</summary>
    public Vertex? FindLeader(Round round) => Find(round) is RoundState state ? state[state.MainLeader].Live : null;

    /// <summary>Finds or makes a round. Returns null for one at or below the floor, or too far ahead.</summary>
    public RoundState? Admit(Round round) =>
        round <= Floor || (round > _context.Round + Context.RoundsAhead && !_context.IsReplaying) ? null : Get(round);

    public SlotState? Admit(Slot slot) => Admit(slot.Round)?[slot.Author];

    /// <summary>Finds or makes a round that must be above the floor.</summary>
    public RoundState Get(Round round)
    {
        if (_context.IsReplaying && (round <= Floor || !IsWithinReach(round)))
            throw new InvalidDataException($"round {round} cannot follow the records before it");
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(round.Value, Floor.Value);
        while (round - _dropped > _rounds.Count)
        {
            RoundState state = _pool.Rent();
            state.Reset(_dropped + _rounds.Count + 1, _context.Schedule);
            _rounds.Add(state);
        }
        return _rounds[(int)(round - _dropped - 1)];
    }

    public SlotState Get(Slot slot) => Get(slot.Round)[slot.Author];

    /// <summary>
    /// No record lies further past those before it. The longest leap is to a vertex that catch-up has fetched, at most 256
    /// commits on, and this allows for 256 failed rounds before each of them.
    /// </summary>
    public bool IsWithinReach(Round round) => round - Highest <= _context.Committee.Rules.GarbageDepth + (1 << 16);

    public void RaiseFloor()
    {
        Floor++;
        DropThrough(Floor - MostKept(_context.Committee));
    }

    /// <summary>Goes on from a floor above all that is held.</summary>
    public void SkipTo(Round floor)
    {
        DropThrough(floor);
        ArgumentOutOfRangeException.ThrowIfNotEqual(_rounds.Count, 0);
        Floor = _dropped = floor;
    }

    /// <summary>Stops keeping rounds at or below the floor, up to this one.</summary>
    public void DropThrough(Round round)
    {
        for (; _dropped < round && _dropped < Floor; _dropped++)
            _pool.Return(_rounds.TakeFirst());
    }

    /// <summary>Enough for several checkpoints in a row to go uncertified.</summary>
    public static int MostKept(Committee committee) => (4 * committee.Rules.CheckpointInterval) + Context.RoundsAhead;

    /// <summary>
    /// Those kept, the garbage depth, the rounds that may pass at full speed without a commit, and the window ahead.
    /// </summary>
    public static int MostHeld(Committee committee) =>
        MostKept(committee) + committee.Rules.GarbageDepth + (2 * committee.Size) + (3 * Context.RoundsAhead);
}
