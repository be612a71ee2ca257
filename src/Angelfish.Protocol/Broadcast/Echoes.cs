namespace Angelfish.Protocol;

/// <summary>Counts echoes, and turns them into a certification: by unanimity, or else by a certificate.</summary>
internal sealed class Echoes(
    Context context, RoundTable rounds, LiveVertices live, Certifier certifier, Checks checks, Voice voice, Unanimity unanimity,
    Pace pace, Asker asker)
{
    private readonly EarlyEchoes _early = new(context);
    private readonly List<Slot> _quorums = new(context.ReservedVertices);

    public void OnEcho(ValidatorId signer, in Share echo)
    {
        if (rounds.Admit(echo.Statement.Slot) is not { IsOrdered: false } state)
            return;
        if (state.Live is Vertex vertex)
            Count(vertex, signer, echo);
        else
            KeepEarly(state, signer, echo);
    }

    /// <summary>An echo in its full form asks for the signature of ours.</summary>
    public void OnPeersEcho(ValidatorId peer, in Share echo, bool wantsSignatures)
    {
        unanimity.OnEcho(peer, wantsSignatures);
        if (wantsSignatures && rounds.FindKept(echo.Statement.Slot) is SlotState state && !rounds.IsLongOrdered(state))
            voice.Sign(ref state.Echo);
        OnEcho(peer, echo);
    }

    /// <summary>Counts the echoes that came before anything else was known of the vertex.</summary>
    public void TakeEarly(Vertex vertex)
    {
        if (!vertex.State.HasEarlyEchoes)
            return;
        vertex.State.HasEarlyEchoes = false;
        foreach (ValidatorId signer in context.Committee.Everyone)
        {
            if (_early.TryFind(signer, vertex.Slot, out Share echo))
                Count(vertex, signer, echo);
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
            vertex.IsBeingCertified = TryCertify(vertex, echo);
            if (vertex.IsBeingCertified)
                _quorums[kept++] = _quorums[i];
        }
        _quorums.RemoveRange(kept, _quorums.Count - kept);
    }

    /// <summary>Returns false if only a further echo can help. A faulty author could keep many such vertices open.</summary>
    private bool TryCertify(Vertex vertex, in Statement echo)
    {
        ValidatorSet signers = vertex.Echoes.SignersOf(echo);
        if (vertex.State.IsCheckingCertificate || (vertex.WaitsSince is { } since && unanimity.WaitsFor(signers, since)))
            return true;
        vertex.WaitsSince = null;
        signers -= vertex.Echoes.Unsigned | checks.BadSigners;
        vertex.State.IsCheckingCertificate = context.Committee.IsQuorum(signers);
        if (vertex.State.IsCheckingCertificate)
            checks.Build(CertificateKind.Vertex, vertex.Echoes, signers);
        else
            AskForSignatures(vertex, echo);
        return vertex.State.IsCheckingCertificate;
    }

    /// <summary>Only a witness set of equal echoes shows that there is a vertex to make room for.</summary>
    private void KeepEarly(SlotState state, ValidatorId signer, in Share echo)
    {
        ref Share place = ref _early.PlaceOf(signer, state.Slot);
        if (place.Statement.Slot == state.Slot && place.Statement != echo.Statement)
        {
            checks.Accuse(signer, place, echo);
            return;
        }

        if (place.Statement != echo.Statement || echo.IsSigned)
            place = echo;
        state.HasEarlyEchoes = true;
        if (context.Committee.IsWitnessSet(_early.SignersOf(echo.Statement)))
            TakeEarly(live.Of(state));
    }

    private void Count(Vertex vertex, ValidatorId signer, in Share echo)
    {
        bool isNew = checks.Collect(vertex.Echoes, signer, echo);
        if (vertex.State.IsCertified)
            return;
        if (isNew)
            OnNewEcho(vertex, echo);
        if (vertex is { QuorumEcho: not null, IsBeingCertified: false })
        {
            vertex.IsBeingCertified = true;
            _quorums.Add(vertex.Slot);
        }
    }

    private void OnNewEcho(Vertex vertex, in Share echo)
    {
        ValidatorSet signers = vertex.Echoes.SignersOf(echo.Statement);
        if (vertex.VouchedDigest is null && context.Committee.IsWitnessSet(signers))
        {
            vertex.VouchedDigest = echo.Statement.Digest;
            if (vertex.LacksVouchedHeader && vertex.Slot.Author != context.Self)
                live.RepairAfter(vertex, pace.Turn / 2);
        }

        if (signers == context.Committee.Everyone)
        {
            context.Outbox.Append(RecordKind.Unanimous, echo.Statement.Write(context.Scratch.Clear()).Written);
            unanimity.OnUnanimous(vertex.Slot);
            certifier.CertifyByUnanimity(echo.Statement);
        }
        else if (vertex.QuorumEcho is null && context.Committee.IsQuorum(signers))
        {
            (vertex.QuorumEcho, vertex.WaitsSince) = (echo.Statement, (context.Now, context.Round));
        }
    }

    /// <summary>Asks each once: those whose echo was unsigned, and those who claim to have certified it.</summary>
    private void AskForSignatures(Vertex vertex, in Statement echo)
    {
        ValidatorSet fresh = (vertex.Echoes.Unsigned | vertex.State.Claimants | ValidatorSet.Of(context.Self))
            - vertex.AskedForSignatures;
        if (fresh.IsEmpty)
            return;
        vertex.AskedForSignatures |= fresh;
        voice.Sign(ref vertex.State.Echo);
        asker.Send(fresh & context.Peers, new Fetch(FetchKind.Certification, echo.Slot, echo.Digest));
    }
}
