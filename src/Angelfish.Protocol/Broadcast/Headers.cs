namespace Angelfish.Protocol;

/// <summary>Which header is held for a slot: the author's first, until another is certified.</summary>
internal sealed class Headers(Context context, RoundTable rounds, LiveVertices live, Payloads payloads, Pace pace)
{
    private readonly HeaderRules _rules = new(context.Committee, context.Schedule);

    /// <summary>How many of the held, unordered headers have transactions.</summary>
    public int WithTransactions { get; private set; }

    /// <summary>Returns whether the message was well formed, as far as it was looked at.</summary>
    public bool OnHeader(ValidatorId sender, Header header)
    {
        if (!HeaderRules.TryReadSlot(header.Message, context.Committee, out Slot slot))
            return false;
        bool isFromAuthor = sender == slot.Author;
        if (rounds.Admit(slot) is not { IsOrdered: false } state)
            return true;
        if (!isFromAuthor && !state.IsCertified)
        {
            if (state.Live is { LacksVouchedHeader: true, VouchedDigest: Digest vouched } unknown
                && context.Domain.DigestOf(header) == vouched)
            {
                unknown.Offered.Bytes(header.Message);
                live.Reweigh(unknown);
            }
            return true;
        }

        Digest digest = context.Domain.DigestOf(header);
        if (state.Live is not { HasHeader: true } && (!state.IsCertified || state.Digest == digest))
        {
            if (!_rules.IsWellFormed(header) || (context.Roster is null && !header.NextCommittee.IsEmpty))
                return false;

            // A header that we had to fetch does not have its payload behind it.
            Hold(state, header, digest, payloadFollows: !state.IsCertified);
        }
        if (isFromAuthor && state.Live is { HasHeader: true, CameFromAuthor: false } vertex && vertex.HeaderDigest == digest)
        {
            vertex.CameFromAuthor = true;
            live.Touch(vertex);
        }
        return true;
    }

    /// <summary>Holds a header of our own, or one from the log.</summary>
    public Vertex HoldLogged(Header header, LogPosition at)
    {
        if (!_rules.IsWellFormed(header))
            throw new InvalidDataException($"the header at log position {at.Value:x} is malformed");
        SlotState state = rounds.Get(header.Slot);
        Vertex vertex = Hold(state, header, context.Domain.DigestOf(header), payloadFollows: false);
        state.HeaderAt = at;

        // A replay would bring it back, so it is never forgotten.
        live.OnProven(vertex);
        vertex.CameFromAuthor = header.Slot.Author == context.Self;
        return vertex;
    }

    /// <summary>Holds a header whose digest is certified. An honest validator has checked its form.</summary>
    public void HoldCertified(Header header, in Digest digest)
    {
        if (rounds.Get(header.Slot) is { IsOrdered: false, Live: not { HasHeader: true } } state)
            Hold(state, header, digest, payloadFollows: false);
    }

    /// <summary>The vertex has just been certified, which may settle the header that was offered.</summary>
    public void HoldOffered(Vertex vertex)
    {
        var offered = new Header(vertex.Offered.Written);
        if (!vertex.HasHeader && !offered.Message.IsEmpty && context.Domain.DigestOf(offered) == vertex.State.Digest)
            HoldCertified(offered, vertex.State.Digest);
    }

    public void Log(Vertex vertex)
    {
        if (vertex.State.HeaderAt.IsNone)
            vertex.State.HeaderAt = context.Outbox.Append(RecordKind.Message, vertex.Header.Message);
    }

    /// <summary>The vertex is ordered or dropped, so its header no longer counts.</summary>
    public void Release(Vertex vertex)
    {
        if (vertex.HasHeader && !vertex.Header.Payload.IsEmpty)
            WithTransactions--;
        vertex.SetHeader(default, default);
    }

    /// <summary>Another digest has been certified.</summary>
    public void Discard(Vertex vertex)
    {
        Release(vertex);
        payloads.StopExpecting(vertex.Slot);
        vertex.State.HeaderAt = default;
    }

    private Vertex Hold(SlotState state, Header header, in Digest digest, bool payloadFollows)
    {
        Vertex vertex = live.Of(state);
        Discard(vertex);
        vertex.SetHeader(header, digest);
        if (!header.Payload.IsEmpty)
            WithTransactions++;
        payloads.Expect(state, header.Payload, payloadFollows);
        live.Reweigh(vertex);
        live.Touch(vertex);
        live.RepairAfter(vertex, state.Slot.Author == context.Self ? pace.OwnPatience : pace.Patience);
        return vertex;
    }
}
