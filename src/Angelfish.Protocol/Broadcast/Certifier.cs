namespace Angelfish.Protocol;

/// <summary>The ways in which a vertex becomes certified.</summary>
internal sealed class Certifier(
    Context context, RoundTable rounds, LiveVertices live, Headers headers, Checks checks, KeyGuard guard)
{
    private readonly List<Slot> _quorums = new(context.ReservedVertices);

    public void OnEcho(ValidatorId signer, in Share echo)
    {
        if (rounds.Admit(echo.Statement.Slot) is not { IsOrdered: false } state)
            return;
        Vertex vertex = live.Of(state);
        if (!checks.Collect(vertex.Echoes, signer, echo))
            return;
        if (vertex.QuorumEcho is null || context.Now <= vertex.PromptUntil)
            vertex.PromptEchoes.Add(signer);

        ValidatorSet signers = vertex.Echoes.SignersOf(echo.Statement);
        if (vertex.QuorumEcho is null && context.Committee.IsQuorum(signers))
        {
            int bytes = vertex.HasHeader ? vertex.Header.Payload.Size : 0;
            (vertex.QuorumEcho, vertex.ExpectsUnanimity) = (echo.Statement, context.Unanimity.IsExpected);
            vertex.PromptUntil = context.Now + context.Unanimity.Prompt(bytes, context.Now - vertex.FirstSeenAt);
            vertex.BuildCertificateAt = context.Now + context.Unanimity.Wait(signers, bytes);
            _quorums.Add(state.Slot);
        }

        if (signers == context.Committee.Everyone && !state.IsCertified)
        {
            context.Outbox.Append(RecordKind.Unanimous, echo.Statement.Write(context.Scratch.Clear()).Written);
            CertifyByUnanimity(echo.Statement);
        }
    }

    /// <summary>An echo in its full form asks for the signature of ours.</summary>
    public void OnPeersEcho(ValidatorId peer, in Share echo, bool wantsSignatures)
    {
        context.Unanimity.OnEcho(peer, wantsSignatures);
        if (wantsSignatures && rounds.FindKept(echo.Statement.Slot) is SlotState state)
            state.Echo.Sign(context);
        OnEcho(peer, echo);
    }

    public void OnCertificate(ValidatorId sender, Certificate certificate)
    {
        if (rounds.Admit(certificate.Statement.Slot) is { IsCertified: false } state && live.Of(state) is var vertex)
            vertex.IsCheckingCertificate = vertex.IsCheckingCertificate || checks.TryVerify(certificate, sender);
    }

    public void OnChecked(SignatureCheck check)
    {
        if (rounds.Find(check.Certificate.Statement.Slot) is not { IsCertified: false, Live: Vertex vertex })
            return;
        vertex.IsCheckingCertificate = false;
        if (check.IsValid)
        {
            CertifyByCertificate(
                check.Certificate, context.Outbox.Append(RecordKind.Message, check.Certificate.Write(context.Scratch)));
        }
    }

    /// <summary>Turns quorums of echoes that have not become unanimous into certificates.</summary>
    public void BuildCertificates()
    {
        int kept = 0;
        for (int i = 0; i < _quorums.Count; i++)
        {
            if (rounds.Find(_quorums[i]) is not { IsCertified: false, Live: { QuorumEcho: Statement echo } vertex })
                continue;
            _quorums[kept++] = _quorums[i];
            if (vertex.ExpectsUnanimity && !context.Unanimity.IsExpected)
                vertex.BuildCertificateAt = context.Now;
            if (vertex.IsCheckingCertificate || !context.HasPassed(vertex.BuildCertificateAt))
                continue;
            if (vertex.ExpectsUnanimity)
                context.Unanimity.OnWaitedInVain(vertex.Echoes.SignersOf(echo));
            vertex.ExpectsUnanimity = false;
            ValidatorSet signers = vertex.Echoes.SignersOf(echo) - vertex.Echoes.Unsigned - checks.BadSigners;
            vertex.IsCheckingCertificate = context.Committee.IsQuorum(signers);
            if (vertex.IsCheckingCertificate)
                checks.Build(CertificateKind.Vertex, vertex.Echoes, signers);
            else if (!vertex.HasAskedForSignatures && !vertex.Echoes.Unsigned.IsEmpty)
                AskForSignatures(vertex, echo);
        }
        _quorums.RemoveRange(kept, _quorums.Count - kept);
    }

    public void CertifyByUnanimity(in Statement echo) => Certify(rounds.Get(echo.Slot), echo.Digest, Certification.Unanimous);

    public void CertifyByCommit(Slot slot, in Digest digest)
    {
        if (Certify(rounds.Get(slot), digest, Certification.Commit) && !context.IsReplaying)
            context.Outbox.Append(RecordKind.Committed, Statement.Echo(slot, digest).Write(context.Scratch.Clear()).Written);
    }

    public void CertifyByCertificate(Certificate certificate, LogPosition at)
    {
        SlotState state = rounds.Get(certificate.Statement.Slot);
        Certify(state, certificate.Statement.Digest, Certification.Certificate);
        state.CertificateAt = at;
        if (state.Live is Vertex vertex)
            certificate.Write(vertex.Certificate);
    }

    /// <summary>An honest validator echoed this certified vertex, so it had all that the edges name in its DAG.</summary>
    public void CertifyEdgesOf(Vertex vertex)
    {
        if (vertex.HasCertifiedEdges)
            return;
        vertex.HasCertifiedEdges = true;
        headers.Log(vertex);
        Header header = vertex.Header;
        for (int i = vertex.EdgesSettled, count = header.EdgeCount; i < count; i++)
        {
            if (rounds.Find(header.EdgeSlot(i)) is SlotState target
                && Certify(target, header.EdgeDigest(i), Certification.Descendant))
            {
                target.NamedBy = vertex.Slot;
            }
        }
    }

    /// <summary>Returns whether it was not certified before.</summary>
    public bool Certify(SlotState state, in Digest digest, Certification certification)
    {
        if (state.IsCertified)
        {
            if (state.Digest != digest)
                throw new SafetyViolationException($"two different vertices of {state.Slot} are certified");
            return false;
        }
        (state.Certification, state.Digest) = (certification, digest);
        rounds.Get(state.Slot.Round).Certified.Add(state.Slot.Author);
        Vertex vertex = live.Of(state);
        guard.OnCertified(vertex);
        if (vertex.HasHeader && vertex.HeaderDigest != digest)
            headers.Discard(vertex);
        headers.HoldOffered(vertex);
        if (vertex.HasHeader)
            live.Touch(vertex);
        else
            live.RepairAfter(vertex, TimeSpan.Zero);
        return true;
    }

    private void AskForSignatures(Vertex vertex, in Statement echo)
    {
        vertex.HasAskedForSignatures = true;
        vertex.State.Echo.Sign(context);
        context.Send(vertex.Echoes.Unsigned & context.Peers, new Fetch(FetchKind.Certification, echo.Slot, echo.Digest));
    }
}
