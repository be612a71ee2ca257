namespace Angelfish.Protocol;

/// <summary>When a validator echoes: the first step of the reliable broadcast.</summary>
internal sealed class Echoer(
    Context context, RoundTable rounds, LiveVertices live, Headers headers, Timeouts timeouts, Checks checks,
    Certifier certifier, FlushTimer flushes)
{
    private readonly long[] _echoedBytes = new long[context.Committee.Size];
    private readonly Certificate _certificate = new(context.Committee);

    public long MostEchoedBytes => _echoedBytes.Max();

    /// <summary>For a vertex with a header whose edges above the floor are all in the DAG.</summary>
    public void TryEcho(Vertex vertex)
    {
        SlotState state = vertex.State;
        Header header = vertex.Header;
        bool canCheckEdges = header.EdgeCount == 0 || header.EdgeSlot(0).Round > rounds.Floor;
        if (state.Echo.Exists || !vertex.CameFromAuthor || !canCheckEdges || !HasVerifiedProof(vertex)
            || state.Payload.Info != header.Payload || !context.Abstention.MaySign(state.Slot.Round))
        {
            return;
        }

        if (state.Slot.Round > context.Round + Context.EchoRoundsAhead
            || _echoedBytes[state.Slot.Author.Value] + header.Payload.Size > context.Committee.BudgetBytes)
        {
            live.WaitForOthers(vertex);
            return;
        }
        headers.Log(vertex);
        Charge(vertex);
        rounds.Get(state.Slot.Round).Echoed.Add(state.Slot.Author);
        Statement echo = Statement.Echo(state.Slot, vertex.HeaderDigest);
        if (context.Unanimity.NeedsSignatures)
        {
            state.Echo.Promise(context, echo);
            return;
        }

        state.Echo.PromiseUnsigned(context, echo);
        flushes.OnUnsignedEcho(state.Slot.Round);
        certifier.OnEcho(context.Self, new Share(echo, default));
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
        if (!check.IsValid || rounds.Find(check.Vertex.Slot)?.Live is not Vertex vertex
            || vertex.HeaderDigest != check.Vertex.Digest)
        {
            return;
        }

        vertex.ProofBytesVerified += vertex.ProofBytesChecking;
        vertex.ProofBytesChecking = 0;
        live.Touch(vertex);
    }

    /// <summary>The vertex is ordered or dropped, which frees its share of the budget.</summary>
    public void Release(Vertex vertex) => _echoedBytes[vertex.Slot.Author.Value] -= vertex.BudgetBytes;

    private void Charge(Vertex vertex)
    {
        vertex.BudgetBytes = vertex.Header.Payload.Size;
        _echoedBytes[vertex.Slot.Author.Value] += vertex.BudgetBytes;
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
            vertex.ProofBytesChecking = length;
            checks.VerifyProof(_certificate, new Edge(vertex.Slot, vertex.HeaderDigest));
        }
        return vertex.ProofBytesVerified == proof.Length;
    }
}
