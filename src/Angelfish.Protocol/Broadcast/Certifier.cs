namespace Angelfish.Protocol;

/// <summary>The ways in which a vertex becomes certified.</summary>
internal sealed class Certifier(
    Context context, RoundTable rounds, LiveVertices live, Headers headers, Payloads payloads, Checks checks, KeyGuard guard)
{
    public void OnCertificate(ValidatorId sender, Certificate certificate)
    {
        if (rounds.Admit(certificate.Statement.Slot) is { IsCertified: false, IsCheckingCertificate: false } state)
            state.IsCheckingCertificate = checks.TryVerify(certificate, sender);
    }

    public void OnChecked(SignatureCheck check)
    {
        if (rounds.Find(check.Certificate.Statement.Slot) is not { IsCertified: false } state)
            return;
        state.IsCheckingCertificate = false;
        if (Verified<OfVertex>.TryFrom(check, out Verified<OfVertex> certificate))
            CertifyByCertificate(certificate, context.Outbox.Append(RecordKind.Message, certificate.Write(context.Scratch)));
    }

    public void CertifyByUnanimity(in Statement echo) => Certify(rounds.Get(echo.Slot), echo.Digest, Certification.Unanimous);

    public void CertifyByCommit(Slot slot, in Digest digest)
    {
        if (Certify(rounds.Get(slot), digest, Certification.Commit) && !context.IsReplaying)
            context.Outbox.Append(RecordKind.Committed, Statement.Echo(slot, digest).Write(context.Scratch.Clear()).Written);
    }

    public void CertifyByCertificate(Verified<OfVertex> certificate, LogPosition at)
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
        live.OnProven(vertex);
        guard.OnCertified(vertex);
        if (vertex.HasHeader && vertex.HeaderDigest != digest)
            headers.Discard(vertex);
        if (vertex.HasHeader)
            payloads.OnCertified(state);
        headers.HoldOffered(vertex);
        live.Touch(vertex);
        if (!vertex.HasHeader)
            live.RepairAfter(vertex, TimeSpan.Zero);
        return true;
    }
}
