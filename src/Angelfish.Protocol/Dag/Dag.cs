using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>The delivered vertices: when one may enter, and what can be reached from where.</summary>
internal sealed class Dag(Context context, RoundTable rounds)
{
    /// <summary>In slot order. Edges lead to earlier rounds, so one pass from the end finds all that is reachable.</summary>
    private readonly List<Vertex> _unordered = new(context.ReservedVertices);

    /// <summary>The highest round whose main leader's vertex is delivered.</summary>
    public Round HighestLeaderRound { get; private set; } = context.Committee.Start;

    /// <summary>Whether transactions are delivered and not ordered.</summary>
    public bool HasTransactions
    {
        get
        {
            int index = _unordered.Count - 1;
            while (index >= 0 && _unordered[index].Header.Payload.IsEmpty)
                index--;
            return index >= 0;
        }
    }

    /// <summary>Whether every edge above the floor names a vertex in the DAG.</summary>
    public bool HasEdgesOf(Vertex vertex)
    {
        Header header = vertex.Header;
        for (int count = header.EdgeCount; vertex.EdgesSettled < count; vertex.EdgesSettled++)
        {
            Slot slot = header.EdgeSlot(vertex.EdgesSettled);
            if (slot.Round <= rounds.Floor)
                continue;
            if (rounds.Find(slot) is not { IsDelivered: true } target || target.Digest != header.EdgeDigest(vertex.EdgesSettled))
                return false;
        }
        return true;
    }

    public void Deliver(Vertex vertex)
    {
        MarkDelivered(vertex.State);
        int index = _unordered.Count;
        while (index > 0 && _unordered[index - 1].Slot > vertex.Slot)
            index--;
        _unordered.Insert(index, vertex);
    }

    /// <summary>Puts a vertex in the DAG that was ordered in a commit which we do not make ourselves.</summary>
    public void DeliverOrdered(SlotState state)
    {
        if (state is { IsDelivered: true, Live: Vertex vertex })
            _unordered.Remove(vertex);
        MarkDelivered(state);
    }

    /// <summary>Moves a leader and its unordered ancestors, by round and then author, into <paramref name="history"/>.</summary>
    public void TakeHistory(Vertex leader, List<Vertex> history)
    {
        leader.IsMarked = true;
        for (int i = _unordered.Count - 1; i >= 0; i--)
        {
            if (_unordered[i].IsMarked)
                MarkEdgesOf(_unordered[i]);
        }
        int kept = 0;
        foreach (Vertex vertex in CollectionsMarshal.AsSpan(_unordered))
        {
            if (vertex.IsMarked)
                history.Add(vertex);
            else
                _unordered[kept++] = vertex;
        }
        _unordered.RemoveRange(kept, _unordered.Count - kept);
    }

    public void DropRound(Round round)
    {
        int count = 0;
        while (count < _unordered.Count && _unordered[count].Slot.Round <= round)
            count++;
        _unordered.RemoveRange(0, count);
    }

    /// <summary>
    /// The edges of our vertex of a round, in slot order: to the leaders in <paramref name="previous"/>, to all of
    /// the round before, and to the oldest unordered vertices that those do not reach.
    /// </summary>
    public void ChooseEdges(Round round, Position previous, List<Edge> edges)
    {
        edges.Clear();
        if (previous.Round < round - 1)
        {
            for (int index = 0; index < previous.Leaders; index++)
                Link(rounds.Get(previous.Round)[rounds.Get(previous.Round).Leaders[index]], edges);
        }
        if (rounds.Find(round - 1) is RoundState strong)
        {
            foreach (ValidatorId author in strong.Delivered)
                Link(strong[author], edges);
        }
        AddWeakEdges(round, edges);
        SortBySlot(CollectionsMarshal.AsSpan(edges));
    }

    /// <summary>An insertion sort: the framework's would allocate a comparer on first use.</summary>
    private static void SortBySlot(Span<Edge> edges)
    {
        for (int sorted = 1; sorted < edges.Length; sorted++)
        {
            for (int i = sorted; i > 0 && edges[i].Slot < edges[i - 1].Slot; i--)
                (edges[i], edges[i - 1]) = (edges[i - 1], edges[i]);
        }
    }

    private static void Link(SlotState target, List<Edge> edges)
    {
        edges.Add(new Edge(target.Slot, target.Digest));
        target.Live?.IsMarked = true;
    }

    private void MarkDelivered(SlotState state)
    {
        RoundState round = rounds.Get(state.Slot.Round);
        state.IsDelivered = true;
        round.Delivered.Add(state.Slot.Author);
        if (state.Slot.Author == round.MainLeader)
            HighestLeaderRound = Round.Later(HighestLeaderRound, round.Round);
    }

    /// <summary>
    /// Nobody echoes a vertex once one of its edges has fallen to the floor. So we link only the younger half of the depth,
    /// and a vertex that is made to come late costs ours no more than half of its time.
    /// </summary>
    private void AddWeakEdges(Round round, List<Edge> edges)
    {
        (int firstWeak, Round oldest) = (edges.Count, round - 1 - context.Committee.LinkDepth);
        for (int i = _unordered.Count - 1; i >= 0; i--)
        {
            Vertex vertex = _unordered[i];
            Round to = vertex.Slot.Round;
            if (!vertex.IsMarked && to >= oldest && HeaderRules.IsWeakEdge(round, to, context.Committee))
                Link(vertex.State, edges);
            if (vertex.IsMarked)
                MarkEdgesOf(vertex);
            vertex.IsMarked = false;
        }
        edges.RemoveRange(firstWeak, Math.Max(0, edges.Count - firstWeak - context.Committee.Size));
    }

    private void MarkEdgesOf(Vertex vertex)
    {
        Header header = vertex.Header;
        for (int edge = header.EdgeCount - 1; edge >= 0; edge--)
            rounds.Find(header.EdgeSlot(edge))?.Live?.IsMarked = true;
    }
}
