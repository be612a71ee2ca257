namespace Angelfish.Protocol;

/// <summary>When a validator echoes: the first step of the reliable broadcast.</summary>
internal sealed class Echoer(
    Context context, Accounts accounts, RoundTable rounds, LiveVertices live, Headers headers, Timeouts timeouts, Checks checks,
    Echoes echoes, Voice voice, Unanimity unanimity, FlushTimer flushes, ListedParcels parcels)
{
    /// <summary>An author has one slot a round, so this is enough to work off a backlog, and too little for a burst.</summary>
    private const int OldVerticesPerRound = 2;

    private readonly (Round Round, int Count)[] _oldEchoed = new (Round, int)[context.Committee.Size];
    private readonly Certificate _certificate = new(context.Committee);

    /// <summary>For a vertex with a header whose edges above the floor are all in the DAG.</summary>
    public void TryEcho(Vertex vertex)
    {
        SlotState state = vertex.State;
        Header header = vertex.Header;
        bool canCheckEdges = header.EdgeCount == 0 || header.EdgeSlot(0).Round > rounds.Floor;
        if (state.Echo.Exists || !vertex.CameFromAuthor || !canCheckEdges || IsTooOld(state.Slot) || !HasVerifiedProof(vertex)
            || state.Payload.Info != header.Payload || !context.MaySign(state.Slot.Round))
        {
            return;
        }

        if (state.Slot.Round > context.Round + Context.EchoRoundsAhead || !HasRoomFor(vertex) || !parcels.AllowsEcho(vertex)
            || !TryPace(state.Slot))
        {
            live.WaitForOthers(vertex);
            return;
        }
        headers.Log(vertex);
        Charge(vertex);
        rounds.Get(state.Slot.Round).Echoed.Add(state.Slot.Author);
        Statement echo = Statement.Echo(state.Slot, vertex.HeaderDigest);
        if (unanimity.NeedsSignatures)
        {
            voice.Promise(ref state.Echo, echo);
            return;
        }

        voice.PromiseUnsigned(ref state.Echo, echo);
        flushes.OnUnsignedEcho(state.Slot.Round);
        echoes.OnEcho(context.Self, new Share(echo, default));
    }

    public void Restore(in Statement echo)
    {
        SlotState state = rounds.Get(echo.Slot);
        state.Echo.Restore(echo);
        if (state.Live is { HasHeader: true } vertex && vertex.HeaderDigest == echo.Digest)
            Charge(vertex);
    }

    public void OnProofChecked(SignatureCheck check)
    {
        // The vertex may have been forgotten and taken again meanwhile, so the verdict must be on this very place in it.
        if (!check.IsValid || rounds.Find(check.Vertex.Slot)?.Live is not Vertex vertex
            || vertex.HeaderDigest != check.Vertex.Digest || vertex.ProofBytesVerified != check.ProofOffset)
        {
            return;
        }

        vertex.ProofBytesVerified += vertex.ProofBytesChecking;
        vertex.ProofBytesChecking = 0;
        live.Touch(vertex);
    }

    /// <summary>The vertex is ordered or dropped, which frees its share of its author's account.</summary>
    public void Release(Vertex vertex) => SetCharge(vertex, default);

    /// <summary>The position has passed the vertex, which frees the share of its list.</summary>
    public void OnPassed(Vertex vertex)
    {
        if (vertex.Echoed.PayloadBytes > 0 && vertex.HasHeader)
            SetCharge(vertex, (Math.Min(vertex.Echoed.PayloadBytes, BytesOf(vertex)), vertex.Echoed.Weight));
    }

    private long BytesOf(Vertex vertex) => vertex.Header.Payload.Size + ListedParcels.OpenBytes(vertex, context.Position);

    private void Charge(Vertex vertex)
    {
        live.OnProven(vertex);
        SetCharge(vertex, (BytesOf(vertex), Prices.WeightOf(vertex.Header, context.Committee)));
    }

    private void SetCharge(Vertex vertex, (long PayloadBytes, int Weight) charge)
    {
        Account account = accounts[vertex.Slot.Author];
        account.EchoedPayloads.Add(charge.PayloadBytes - vertex.Echoed.PayloadBytes);
        account.EchoedVertices.Add(charge.Weight - vertex.Echoed.Weight);
        vertex.Echoed = charge;
    }

    /// <summary>Only a commit makes room, so there is always room for the header of a leader that may commit.</summary>
    private bool HasRoomFor(Vertex vertex)
    {
        (Slot slot, Account account) = (vertex.Slot, accounts[vertex.Slot.Author]);
        return account.EchoedPayloads.HasRoomFor(BytesOf(vertex))
            && (account.EchoedVertices.HasRoomFor(Prices.WeightOf(vertex.Header, context.Committee))
                || (slot.Round > context.Position.Round && slot.Author == rounds.Get(slot.Round).MainLeader));
    }

    /// <summary>
    /// Whether honest vertices are about to stop linking its round. What they never link, a faulty author could chain up unseen,
    /// and then make a validator fetch link by link.
    /// </summary>
    private bool IsTooOld(Slot slot) =>
        slot.Round < context.Position.Round - context.Committee.LinkDepth + (context.Committee.LinkDepth / 8);

    /// <summary>No leader waits for a vertex of a round that commits have passed.</summary>
    private bool TryPace(Slot slot)
    {
        if (slot.Round >= context.Position.Round - 1)
            return true;
        ref (Round Round, int Count) old = ref _oldEchoed[slot.Author.Value];
        old = (context.Round, old.Round == context.Round ? Math.Min(old.Count, OldVerticesPerRound) + 1 : 1);
        return old.Count <= OldVerticesPerRound;
    }

    /// <summary>Certificates are verified one after another, so a forged proof costs one pairing however long it is.</summary>
    private bool HasVerifiedProof(Vertex vertex)
    {
        if (vertex.Slot.Author == context.Self)
            return true;
        ReadOnlySpan<byte> proof = vertex.Header.Certificates;
        while (vertex.ProofBytesChecking == 0 && vertex.ProofBytesVerified < proof.Length)
        {
            ReadOnlySpan<byte> rest = proof[vertex.ProofBytesVerified..];
            var reader = new WireReader(rest);
            _certificate.TryRead(ref reader);
            int length = rest.Length - reader.Rest.Length;
            if (rest[..length].SequenceEqual(timeouts.CertificateOf(_certificate.Statement.Round)))
            {
                vertex.ProofBytesVerified += length;
                continue;
            }

            if (vertex.State.WasForgotten && !checks.TrySpend(vertex.Slot.Author))
            {
                live.WaitForOthers(vertex);
                break;
            }

            vertex.ProofBytesChecking = length;
            checks.VerifyProof(_certificate, new Edge(vertex.Slot, vertex.HeaderDigest), vertex.ProofBytesVerified);
        }
        return vertex.ProofBytesVerified == proof.Length;
    }
}
