namespace Angelfish.Protocol;

/// <summary>Asks the host to verify certificates, and remembers who has sent bad signatures or equivocated.</summary>
internal sealed class Checks(Context context, Accounts accounts, OldVertexChecks old)
{
    private readonly Pool<SignatureCheck> _pool = new(context.ReservedVertices, () => new SignatureCheck(context.Committee));
    private readonly Statement[] _lastAccusedOf = new Statement[context.Committee.Size];
    private readonly int[] _evidence = new int[context.Committee.Size];
    private readonly WireWriter _allEvidence =
        new(context.Reserve(context.Committee.Size * EvidencePerValidator * Certificate.MaxBytes(context.Committee, 2)));

    private ValidatorSet _forgers;
    private ValidatorSet _accusing;

    /// <summary>One piece of evidence convicts, so a few for each validator are plenty.</summary>
    public static int EvidencePerValidator => 8;

    /// <summary>Validators whose shares stay out of our aggregates.</summary>
    public ValidatorSet BadSigners { get; private set; }

    public int Equivocations { get; private set; }

    /// <summary>Every piece of evidence, as one certificate message after another.</summary>
    public ReadOnlySpan<byte> Evidence => _allEvidence.Written;

    /// <summary>Adds a share to a tally, and returns whether it was the signer's first there.</summary>
    public bool Collect(ShareTally tally, ValidatorId signer, in Share share)
    {
        if (tally.TryAdd(signer, share))
            return true;
        if (tally[signer].Statement != share.Statement)
            Accuse(signer, tally[signer], share);
        return false;
    }

    /// <summary>Keeps two conflicting shares as evidence, if they verify.</summary>
    public void Accuse(ValidatorId signer, in Share first, in Share second)
    {
        if ((_accusing | BadSigners).Contains(signer) || _evidence[signer.Value] >= EvidencePerValidator
            || !first.IsSigned || !second.IsSigned || _lastAccusedOf[signer.Value] == first.Statement)
        {
            return;
        }
        _accusing.Add(signer);
        _lastAccusedOf[signer.Value] = first.Statement;
        SignatureCheck check = Begin(CheckPurpose.Build, context.Self);
        check.Certificate.Reset(CertificateKind.Evidence);
        check.Certificate.Add(first.Statement, ValidatorSet.Of(signer));
        check.Certificate.Add(second.Statement, ValidatorSet.Of(signer));
        check.Shares.Add(first.Signature);
        check.Shares.Add(second.Signature);
        context.Host.Check(check);
    }

    public void Build(CertificateKind kind, ShareTally tally, ValidatorSet signers)
    {
        SignatureCheck check = Begin(CheckPurpose.Build, context.Self);
        check.Certificate.Reset(kind);
        foreach (ValidatorId first in signers)
        {
            if (check.Certificate.Signers.Contains(first))
                continue;
            ValidatorSet group = tally.SignersOf(tally[first].Statement) & signers;
            check.Certificate.Add(tally[first].Statement, group);
            foreach (ValidatorId signer in group)
                check.Shares.Add(tally[signer].Signature);
        }
        Submit(check);
    }

    /// <summary>Honest validators pass on only what they have verified, so one bad certificate is a peer's last.</summary>
    public bool TryVerify(Certificate certificate, ValidatorId sender, CheckPurpose purpose = CheckPurpose.Received)
    {
        if (_forgers.Contains(sender) || !accounts[sender].Checks.HasRoomFor(1))
            return false;
        SignatureCheck check = Begin(purpose, sender);
        check.Certificate.CopyFrom(certificate);
        Submit(check);
        return true;
    }

    /// <summary>Returns whether a peer's account pays for a pairing that nobody else needs.</summary>
    public bool TrySpend(ValidatorId peer) => accounts[peer].Signatures.TrySpend(Prices.Pairing(context.Committee), context.Now);

    public void VerifyProof(Certificate certificate, in Edge vertex, int offset)
    {
        if (_forgers.Contains(vertex.Slot.Author))
            return;
        SignatureCheck check = Begin(CheckPurpose.Proof, vertex.Slot.Author);
        check.Certificate.CopyFrom(certificate);
        (check.Vertex, check.ProofOffset) = (vertex, offset);
        context.Host.Check(check);
    }

    public void Step()
    {
        while (old.Next(_forgers) is SignatureCheck check)
        {
            check.AskedAt = context.Now;
            if (check.TurnOf is null)
                End(check);
            else
                context.Host.Check(check);
        }
    }

    public void AssignBlame(SignatureCheck check)
    {
        foreach (ValidatorId signer in check.BadSigners - BadSigners)
            context.Host.Report(signer, Misbehaviour.BadShare);
        BadSigners |= check.BadSigners;
        if (!check.IsValid && check.Purpose != CheckPurpose.Build && !_forgers.Contains(check.Sender))
        {
            _forgers.Add(check.Sender);
            context.Host.Report(check.Sender, Misbehaviour.BadCertificate);
        }
    }

    /// <summary>Another guest has taken the seat.</summary>
    public void Forget(ValidatorId seat) => _forgers.Remove(seat);

    public void OnEvidenceChecked(SignatureCheck check)
    {
        _accusing -= check.Certificate.Signers;
        if (!Verified<OfEvidence>.TryFrom(check, out Verified<OfEvidence> evidence))
            return;
        context.Outbox.Append(RecordKind.Message, evidence.Write(context.Scratch));
        CountEvidence(evidence);
    }

    public void CountEvidence(Verified<OfEvidence> evidence)
    {
        _allEvidence.Bytes(evidence.Write(context.Scratch));
        foreach (ValidatorId signer in evidence.Signers)
        {
            _evidence[signer.Value]++;
            Equivocations++;
            context.Host.Report(signer, Misbehaviour.Equivocation);
        }
    }

    public void End(SignatureCheck check)
    {
        accounts[check.Sender].Checks.Add(-1);
        old.OnEnded(check);
        _pool.Return(check);
    }

    private void Submit(SignatureCheck check)
    {
        if (!old.TryHold(check))
            context.Host.Check(check);
    }

    private SignatureCheck Begin(CheckPurpose purpose, ValidatorId sender)
    {
        SignatureCheck check = _pool.Rent();
        (check.Purpose, check.Sender, check.AskedAt) = (purpose, sender, context.Now);
        (check.IsValid, check.BadSigners) = (false, default);
        check.Shares.Clear();
        accounts[sender].Checks.Add(1);
        return check;
    }
}
