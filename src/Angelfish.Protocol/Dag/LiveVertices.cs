using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>The vertices that are not yet ordered, and which of them need another look.</summary>
internal sealed class LiveVertices(Context context, Accounts accounts, RoundTable rounds)
{
    private readonly Pool<Vertex> _pool =
        new(context.ReservedVertices, () => new Vertex(context, Header.UsualMaxBytes(context.Committee)));
    private readonly Pool<Vertex> _leadersPool = new(
        context.Committee.HasParcels ? context.Reserve(2 * Context.RoundsAhead) : 0,
        () => new Vertex(context, Header.UsualLeadersBytes(context.Committee)) { HasRoomForList = true });
    private readonly List<Vertex> _all = new(context.ReservedVertices);
    private readonly Queue<Vertex> _touched = new(context.ReservedVertices);
    private readonly List<Vertex> _waiting = new(context.ReservedVertices);

    /// <summary>For each author, its vertices that are neither certified nor echoed by us. Only these may be forgotten.</summary>
    private readonly List<Vertex>[] _unproven = [.. Enumerable.Range(0, context.Committee.Size)
        .Select(_ => new List<Vertex>(context.Reserve(Prices.MostVertices(context.Committee) + 1)))];
    private ValidatorSet _overdrawn;
    private bool _mayHaveUnblocked;

    public ReadOnlySpan<Vertex> All => CollectionsMarshal.AsSpan(_all);

    /// <summary>No vertex needs repair before this time.</summary>
    public TimeSpan NextRepairAt { get; set; } = TimeSpan.MaxValue;

    public Vertex Of(SlotState state)
    {
        if (state.Live is Vertex existing)
            return existing;
        bool mayList = context.Committee.HasParcels && state.Slot.Author == rounds.FindKept(state.Slot.Round)?.MainLeader;
        Vertex vertex = state.Live = (mayList ? _leadersPool : _pool).Rent();
        vertex.Attach(state);
        vertex.LiveIndex = _all.Count;
        _all.Add(vertex);
        if (!state.IsCertified && state.Slot.Author != context.Self)
        {
            _unproven[state.Slot.Author.Value].Add(vertex);
            Weigh(vertex, 1);
        }
        return vertex;
    }

    /// <summary>It holds another header than before.</summary>
    public void Reweigh(Vertex vertex)
    {
        if (vertex.UnprovenWeight == 0)
            return;
        Header longer = vertex.Offered.Length > vertex.Header.Message.Length ? new Header(vertex.Offered.Written) : vertex.Header;
        Weigh(vertex, Prices.WeightOf(longer, context.Committee));
    }

    /// <summary>It is certified, or we have echoed it, so it is kept until it is ordered or falls to the floor.</summary>
    public void OnProven(Vertex vertex)
    {
        if (vertex.UnprovenWeight == 0)
            return;
        List<Vertex> unproven = _unproven[vertex.Slot.Author.Value];
        int index = 0;
        while (unproven[index] != vertex)
            index++;
        unproven.RemoveAt(index);
        Weigh(vertex, 0);
    }

    /// <summary>Of an author that has too many unproven vertices, the one that is furthest from our round.</summary>
    public Vertex? NextSurplus()
    {
        if (_overdrawn.IsEmpty)
            return null;
        List<Vertex> unproven = _unproven[_overdrawn.First.Value];
        Vertex furthest = unproven[0];
        foreach (Vertex vertex in unproven)
        {
            if (Math.Abs(vertex.Slot.Round - context.Round) > Math.Abs(furthest.Slot.Round - context.Round))
                furthest = vertex;
        }
        return furthest;
    }

    public void Release(Vertex vertex)
    {
        OnProven(vertex);
        (_all[vertex.LiveIndex] = _all[^1]).LiveIndex = vertex.LiveIndex;
        _all.RemoveAt(_all.Count - 1);
        vertex.State.Live = null;
        vertex.Detach();
        (vertex.HasRoomForList ? _leadersPool : _pool).Return(vertex);
        Unblock();
    }

    public void RepairAfter(Vertex vertex, TimeSpan delay)
    {
        vertex.Inquiry = new Inquiry(context.Now + delay);
        NextRepairAt = NextRepairAt.AtMost(vertex.Inquiry.DueAt);
    }

    public void Touch(Vertex vertex)
    {
        if (!vertex.IsTouched)
            _touched.Enqueue(vertex);
        vertex.IsTouched = true;
    }

    /// <summary>Touches the vertex again once another has been delivered, ordered or dropped.</summary>
    public void WaitForOthers(Vertex vertex) => WaitForEdge(vertex, Round.Genesis, null);

    /// <summary>Touches it again once the target is delivered, if there is one, or once that round is at the floor.</summary>
    public void WaitForEdge(Vertex vertex, Round round, SlotState? target)
    {
        vertex.Awaited = (round, target);
        if (!vertex.IsWaiting)
            _waiting.Add(vertex);
        vertex.IsWaiting = true;
    }

    public void Unblock() => _mayHaveUnblocked = true;

    public Vertex? NextTouched()
    {
        while (true)
        {
            if (_touched.Count == 0 && _mayHaveUnblocked)
                TouchWaiting();
            if (!_touched.TryDequeue(out Vertex? vertex))
                return null;
            vertex.IsTouched = false;
            if (vertex.IsInUse)
                return vertex;
        }
    }

    private void Weigh(Vertex vertex, int weight)
    {
        ValidatorId author = vertex.Slot.Author;
        ref Holding held = ref accounts[author].UnprovenVertices;
        held.Add(weight - vertex.UnprovenWeight);
        vertex.UnprovenWeight = weight;
        _overdrawn = held.IsOver ? _overdrawn | ValidatorSet.Of(author) : _overdrawn - ValidatorSet.Of(author);
    }

    private void TouchWaiting()
    {
        int kept = 0;
        foreach (Vertex vertex in CollectionsMarshal.AsSpan(_waiting))
        {
            vertex.IsWaiting = vertex.Awaited.Round > rounds.Floor && vertex.Awaited.Target is not { IsDelivered: true };
            if (vertex.IsWaiting)
                _waiting[kept++] = vertex;
            else
                Touch(vertex);
        }
        _waiting.RemoveRange(kept, _waiting.Count - kept);
        _mayHaveUnblocked = false;
    }
}
