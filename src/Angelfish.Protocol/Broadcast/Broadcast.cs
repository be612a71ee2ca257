namespace Angelfish.Protocol;

/// <summary>Takes each vertex as far as it can go, from header to echo to the DAG, and lets go of it at the end.</summary>
internal sealed class Broadcast(
    Context context, RoundTable rounds, LiveVertices live, Dag dag, Headers headers, Payloads payloads, Echoes echoes,
    Echoer echoer, Certifier certifier, OwnVertices own, Claims claims)
{
    /// <summary>Returns whether anything was delivered.</summary>
    public bool Step()
    {
        bool hasDelivered = false;
        while (live.NextTouched() is Vertex vertex)
        {
            echoes.TakeEarly(vertex);
            hasDelivered |= vertex.HasHeader && Advance(vertex);
        }
        return hasDelivered;
    }

    /// <summary>Forgets the vertices for which their authors have no room. One that is certified later is fetched.</summary>
    public void ForgetSurplus()
    {
        while (live.NextSurplus() is Vertex vertex)
        {
            vertex.State.WasForgotten = true;
            headers.Discard(vertex);
            Release(vertex);
        }
    }

    public void OnOrdered(Vertex vertex)
    {
        vertex.State.IsOrdered = true;
        own.OnOrdered(vertex.Slot);
        payloads.Release(vertex.State);
        Release(vertex);
    }

    /// <summary>A certified commit that we pass over has ordered this vertex.</summary>
    public void OnOrderedInGap(in Edge ordered)
    {
        certifier.Certify(rounds.Get(ordered.Slot), ordered.Digest, Certification.Commit);
        if (rounds.Get(ordered.Slot) is not { IsOrdered: false, Live: Vertex vertex } state)
            return;
        dag.DeliverOrdered(state);
        payloads.StopExpecting(state.Slot);
        OnOrdered(vertex);
    }

    /// <summary>The position has moved on from this round.</summary>
    public void OnPositionMoved(Round from)
    {
        Round to = context.Position.Round;
        for (Round round = Round.Later(from, rounds.Floor) + 1; round <= to && round <= rounds.Highest; round++)
        {
            if (rounds.FindLeader(round) is { List.Bytes: > 0 } leader)
                echoer.OnPassed(leader);
        }
        RaiseFloor(to - context.Committee.Rules.GarbageDepth);
    }

    private void RaiseFloor(Round floor)
    {
        while (rounds.Floor < floor && rounds.Floor < rounds.Highest)
        {
            RoundState round = rounds.Get(rounds.Floor + 1);
            dag.DropRound(round.Round);
            own.RequeueAt(round.Round);
            foreach (SlotState state in round.Slots)
            {
                if (state.IsOrdered)
                    continue;
                payloads.Release(state);
                payloads.StopExpecting(state.Slot);
                if (state.Live is Vertex vertex)
                    Release(vertex);
            }
            rounds.RaiseFloor();
            live.Unblock();
        }

        if (rounds.Floor < floor)
            rounds.SkipTo(floor);
    }

    private bool Advance(Vertex vertex)
    {
        SlotState state = vertex.State;
        bool hasEdges = dag.HasEdgesOf(vertex);
        if (state.IsCertified)
            certifier.CertifyEdgesOf(vertex);
        if (!hasEdges)
        {
            claims.OnEdgesOf(vertex);
            SlotState edge = rounds.Get(vertex.Header.EdgeSlot(vertex.EdgesSettled));
            live.WaitForEdge(vertex, edge.Slot.Round, edge.IsDelivered ? null : edge);
            return false;
        }
        if (!context.IsReplaying)
            echoer.TryEcho(vertex);

        // Our own echo may just have certified it, which touches it again.
        if (!vertex.HasCertifiedEdges || state.IsDelivered)
            return false;
        dag.Deliver(vertex);
        live.Unblock();
        if (state.Slot.Author != context.Self)
            return true;
        own.OnDelivered(state.Slot.Round);

        // Ordering takes a few rounds more, so ours is not sent again for a while.
        live.RepairAfter(vertex, context.Settings.Timeout);
        return true;
    }

    private void Release(Vertex vertex)
    {
        echoer.Release(vertex);
        headers.Release(vertex);
        live.Release(vertex);
    }
}
