namespace Angelfish.Protocol;

/// <summary>Takes each vertex as far as it can go, from header to echo to the DAG, and lets go of it at the end.</summary>
internal sealed class Broadcast(
    Context context, RoundTable rounds, LiveVertices live, Dag dag, Headers headers, Payloads payloads, Echoer echoer,
    Certifier certifier, OwnVertices own)
{
    /// <summary>Returns whether anything was delivered.</summary>
    public bool Step()
    {
        bool hasDelivered = false;
        while (live.NextTouched() is Vertex vertex)
            hasDelivered |= vertex.HasHeader && Advance(vertex);
        return hasDelivered;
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

    public void RaiseFloor(Round floor)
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
            AskAuthorForUnknownEdges(vertex);
            live.WaitForOthers(vertex);
            return false;
        }
        if (!context.IsReplaying)
            echoer.TryEcho(vertex);

        // Our own echo may just have certified it, which touches it again.
        if (!vertex.HasCertifiedEdges || state.IsDelivered)
            return false;
        dag.Deliver(vertex);
        live.Unblock();
        own.OnDelivered(state.Slot);

        // Ordering takes a few rounds more, so ours is not sent again for a while.
        if (state.Slot.Author == context.Self)
            live.RepairAfter(vertex, context.Settings.Timeout);
        if (state.Echo.Exists && !context.IsReplaying)
            context.Patience.OnBroadcast(context.Now - vertex.FirstSeenAt);
        return true;
    }

    /// <summary>A faulty author can let one validator alone certify its vertex. That one is asked without waiting.</summary>
    private void AskAuthorForUnknownEdges(Vertex vertex)
    {
        if (vertex.HasAskedForEdges || context.IsReplaying)
            return;
        vertex.HasAskedForEdges = true;
        ValidatorId author = vertex.Slot.Author;
        Header header = vertex.Header;
        for (int i = vertex.EdgesSettled, count = header.EdgeCount; i < count; i++)
        {
            if (rounds.Find(header.EdgeSlot(i)) is not { IsCertified: false } target
                || live.Of(target) is not { QuorumEcho: null } unknown
                || unknown.AskedAsEdge.Contains(author))
            {
                continue;
            }
            unknown.AskedAsEdge.Add(author);
            context.Send(ValidatorSet.Of(author), new Fetch(FetchKind.Certification, target.Slot, header.EdgeDigest(i)));
            if (!unknown.HasHeader || unknown.HeaderDigest != header.EdgeDigest(i))
                context.Send(ValidatorSet.Of(author), new Fetch(FetchKind.Header, target.Slot, header.EdgeDigest(i)));
        }
    }

    private void Release(Vertex vertex)
    {
        if (vertex.QuorumEcho is not null)
            context.Unanimity.OnEchoesEnded(vertex.PromptEchoes);
        echoer.Release(vertex);
        headers.Release(vertex);
        live.Release(vertex);
    }
}
