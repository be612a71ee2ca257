namespace Angelfish.Protocol;

/// <summary>Asks for what a vertex has lacked for too long, and sends our own vertices again until they are ordered.</summary>
internal sealed class VertexRepair(Context context, RoundTable rounds, LiveVertices live, RepairServer server)
{
    public void Step()
    {
        if (!context.HasPassed(live.NextRepairAt))
            return;
        TimeSpan next = TimeSpan.MaxValue;
        foreach (Vertex vertex in live.All)
        {
            if (!NeedsRepair(vertex))
                continue;
            if (vertex.Retry.At <= context.Now)
            {
                Repair(vertex);
                vertex.Retry = vertex.Retry.Next(context.Now, context.Patience.Wait, 2 * context.Settings.Timeout);
            }
            next = vertex.Retry.At < next ? vertex.Retry.At : next;
        }
        live.NextRepairAt = next;
        context.HasPassed(next);
    }

    /// <summary>What we sent while the link was down is lost, so the peer gets our open broadcasts whole.</summary>
    public void OnLinkUp(ValidatorId peer)
    {
        foreach (Vertex vertex in live.All)
        {
            SlotState state = vertex.State;
            if (state.Slot.Author != context.Self || state.IsCertified || !vertex.HasHeader
                || vertex.Echoes.Signers.Contains(peer))
            {
                continue;
            }

            context.Outbox.Send(ValidatorSet.Of(peer), vertex.Header.Message);
            if (!state.Payload.At.IsNone)
                context.Outbox.SendStored(ValidatorSet.Of(peer), state.Payload.At, state.Slot);
        }
    }

    private bool NeedsRepair(Vertex vertex) => vertex.HasHeader
        ? !vertex.State.IsCertified || (vertex.Slot.Author == context.Self && !vertex.Header.Payload.IsEmpty)
        : vertex.State.IsCertified;

    private void Repair(Vertex vertex)
    {
        SlotState state = vertex.State;
        if (!vertex.HasHeader)
        {
            ValidatorSet holders = state.Certification == Certification.Descendant && vertex.Echoes.Signers.IsEmpty
                ? ValidatorSet.Of(state.NamedBy.Author)
                : vertex.Echoes.Signers;
            context.Send(
                vertex.Retry.Choose(context.Linked, holders, state.Slot), new Fetch(FetchKind.Header, state.Slot, state.Digest));
            return;
        }
        if (state.Slot.Author == context.Self)
        {
            // Peers that missed all of it would never ask, and it is their vertices that must link to ours.
            context.Outbox.Send(context.Linked - vertex.Echoes.Signers, vertex.Header.Message);
            server.SendCertification(context.Linked, state);
        }
        if (state.IsCertified)
            return;
        context.Send(context.Linked, new Fetch(FetchKind.Certification, state.Slot, vertex.HeaderDigest));
        Header header = vertex.Header;
        for (int i = vertex.EdgesSettled; i < header.EdgeCount; i++)
        {
            if (rounds.Find(header.EdgeSlot(i)) is { IsCertified: false, Live: null or { HasHeader: false } } unknown)
            {
                ValidatorSet peer = vertex.Retry.Choose(context.Linked, ValidatorSet.Of(state.Slot.Author), state.Slot);
                context.Send(peer, new Fetch(FetchKind.Certification, unknown.Slot, header.EdgeDigest(i)));
            }
        }
    }
}
