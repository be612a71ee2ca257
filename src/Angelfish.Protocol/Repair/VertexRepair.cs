namespace Angelfish.Protocol;

/// <summary>
/// Asks for what a vertex has lacked for too long, and sends our own vertices again until they are ordered. That a peer's
/// vertex is not certified is its author's concern, until somebody <see cref="Claims"/> otherwise.
/// </summary>
internal sealed class VertexRepair(Context context, RoundTable rounds, LiveVertices live, RepairServer server, Asker asker)
{
    public void Step()
    {
        if (!context.HasPassed(live.NextRepairAt))
            return;
        TimeSpan next = TimeSpan.MaxValue;
        foreach (Vertex vertex in live.All)
        {
            if (vertex.Inquiry.DueAt <= context.Now && !TryRepair(vertex))
                vertex.Inquiry.DueAt = TimeSpan.MaxValue;
            next = next.AtMost(vertex.Inquiry.DueAt);
        }
        live.NextRepairAt = next;
        context.HasPassed(next);
    }

    /// <summary>A header has come, and is about to be taken.</summary>
    public void OnHeader(ValidatorId sender, Header header)
    {
        if (HeaderRules.TryReadSlot(header.Message, context.Committee, out Slot slot)
            && rounds.Find(slot) is { IsCertified: true, Live: { HasHeader: false } vertex } state
            && context.Domain.DigestOf(header) == state.Digest)
        {
            asker.OnAnswer(vertex.Inquiry, sender);
        }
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

    /// <summary>Returns whether the vertex needed anything.</summary>
    private bool TryRepair(Vertex vertex) =>
        vertex.State.IsCertified && !vertex.HasHeader ? AskForCertifiedHeader(vertex)
        : vertex.HasHeader && vertex.Slot.Author == context.Self ? TrySendAgain(vertex)
        : !vertex.State.IsCertified && (TryAskForVouchedHeader(vertex) || TryAskForEdges(vertex));

    private bool AskForCertifiedHeader(Vertex vertex)
    {
        SlotState state = vertex.State;
        ValidatorSet holders = vertex.EchoersOf(state.Digest) | state.Claimants
            | (state.Certification == Certification.Descendant ? ValidatorSet.Of(state.NamedBy.Author) : default);
        asker.AskOne(ref vertex.Inquiry, new Fetch(FetchKind.Header, state.Slot, state.Digest), holders);
        return true;
    }

    /// <summary>Peers that missed all of it would never ask, and it is their vertices that must link to ours.</summary>
    private bool TrySendAgain(Vertex vertex)
    {
        SlotState state = vertex.State;
        if (state.IsCertified && vertex.Header.Payload.IsEmpty)
            return false;
        context.Outbox.Send(context.Linked - vertex.Echoes.Signers, vertex.Header.Message);
        server.SendCertification(context.Linked, state);
        asker.AskAll(
            ref vertex.Inquiry, new Fetch(FetchKind.Certification, state.Slot, vertex.HeaderDigest),
            state.IsCertified ? default : context.Peers);
        return true;
    }

    /// <summary>
    /// With the header at hand, a certificate delivers the vertex at once, and a chain of hidden vertices costs one round
    /// trip instead of one for each. That is only a shortcut, so it is given up after one pass.
    /// </summary>
    private bool TryAskForVouchedHeader(Vertex vertex)
    {
        if (vertex is not { VouchedDigest: Digest digest, LacksVouchedHeader: true, Inquiry.Passes: 0 }
            || vertex.Inquiry.Asked.Covers(vertex.EchoersOf(digest) & context.Linked) || !asker.MayAskFor(vertex.Slot.Author))
        {
            return false;
        }

        asker.AskOne(ref vertex.Inquiry, new Fetch(FetchKind.Header, vertex.Slot, digest), vertex.EchoersOf(digest));
        vertex.Inquiry.IsOwed = false;
        return true;
    }

    /// <summary>The author was asked when its header came. Where it had unanimous echoes, only all peers can answer.</summary>
    private bool TryAskForEdges(Vertex vertex)
    {
        bool lacksAny = false;
        Header header = vertex.Header;
        for (int i = vertex.EdgesSettled; vertex.HasHeader && i < header.EdgeCount; i++)
        {
            if (header.EdgeSlot(i).Round <= rounds.Floor || rounds.Find(header.EdgeSlot(i)) is { IsCertified: true })
                continue;
            lacksAny = true;
            if (!asker.MayAskFor(vertex.Slot.Author, context.Linked.Count))
                break;
            asker.Send(context.Linked, new Fetch(FetchKind.Certification, header.EdgeSlot(i), header.EdgeDigest(i)));
        }

        asker.PutOff(ref vertex.Inquiry);
        return lacksAny;
    }
}
