using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>The vertices that are not yet ordered, and which of them need another look.</summary>
internal sealed class LiveVertices(Context context)
{
    private readonly Pool<Vertex> _pool = new(context.ReservedVertices, () => new Vertex(context));
    private readonly List<Vertex> _all = new(context.ReservedVertices);
    private readonly Queue<Vertex> _touched = new(context.ReservedVertices);
    private readonly List<Vertex> _waiting = new(context.ReservedVertices);
    private bool _mayHaveUnblocked;

    public ReadOnlySpan<Vertex> All => CollectionsMarshal.AsSpan(_all);

    /// <summary>No vertex needs repair before this time.</summary>
    public TimeSpan NextRepairAt { get; set; } = TimeSpan.MaxValue;

    public Vertex Of(SlotState state)
    {
        if (state.Live is Vertex existing)
            return existing;
        Vertex vertex = state.Live = _pool.Rent();
        vertex.Attach(state, context.Now);
        vertex.LiveIndex = _all.Count;
        _all.Add(vertex);
        return vertex;
    }

    public void Release(Vertex vertex)
    {
        (_all[vertex.LiveIndex] = _all[^1]).LiveIndex = vertex.LiveIndex;
        _all.RemoveAt(_all.Count - 1);
        vertex.State.Live = null;
        vertex.Detach();
        _pool.Return(vertex);
        Unblock();
    }

    public void RepairAfter(Vertex vertex, TimeSpan delay)
    {
        vertex.Retry = new Retry(context.Now + delay);
        if (vertex.Retry.At < NextRepairAt)
            NextRepairAt = vertex.Retry.At;
    }

    public void Touch(Vertex vertex)
    {
        if (!vertex.IsTouched)
            _touched.Enqueue(vertex);
        vertex.IsTouched = true;
    }

    /// <summary>Touches the vertex again once another has been delivered, ordered or dropped.</summary>
    public void WaitForOthers(Vertex vertex)
    {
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

    private void TouchWaiting()
    {
        foreach (Vertex vertex in _waiting)
        {
            vertex.IsWaiting = false;
            Touch(vertex);
        }
        _waiting.Clear();
        _mayHaveUnblocked = false;
    }
}
