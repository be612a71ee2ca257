namespace Angelfish.Protocol;

/// <summary>
/// Gathers signatures on one statement at a time, and makes their certificate. Only each member's latest share is kept, so ours
/// is sent again for as long as we stand by it.
/// </summary>
internal sealed class Petition(Context context, Checks checks, Voice voice, CertificateKind kind)
{
    private readonly Share[] _latest = new Share[context.Committee.Size];
    private readonly ShareTally _equal = new(context.Committee.Size);
    private readonly WireWriter _certificate = new(Certificate.MaxBytes(context.Committee, 1));
    private OwnShare _own;
    private Statement _certified;
    private TimeSpan _sendAgainAt;
    private bool _isBuilding;

    /// <summary>The certificate as a message, or nothing.</summary>
    public ReadOnlySpan<byte> CertificateOf(Statement statement) => statement == _certified ? _certificate.Written : default;

    public ValidatorSet SignersOf(in Statement statement)
    {
        ValidatorSet signers = default;
        foreach (ValidatorId signer in context.Committee.Everyone - checks.BadSigners)
            signers |= _latest[signer.Value].Statement == statement ? ValidatorSet.Of(signer) : default;
        return signers;
    }

    /// <summary>Asked on each step.</summary>
    public void StandBy(in Statement statement)
    {
        if (_own.Statement != statement)
            _own.Restore(statement);
        if (_own.Stage == SigningStage.Signed && !context.HasPassed(_sendAgainAt))
            return;
        voice.Send(ref _own, context.Peers);
        _sendAgainAt = context.Now + (context.Settings.Timeout / 2);
        context.HasPassed(_sendAgainAt);
    }

    /// <summary>A signature that is still being made will not be sent.</summary>
    public void Withdraw() => _own = default;

    public void OnSigned(in Share share) => voice.OnSigned(ref _own, share);

    public void OnShare(ValidatorId signer, in Share share) => _latest[signer.Value] = share;

    public void TryBuild(in Statement statement)
    {
        if (_isBuilding || statement == _certified)
            return;
        ValidatorSet signers = SignersOf(statement);
        _isBuilding = kind == CertificateKind.End ? context.Committee.IsWitnessSet(signers) : context.Committee.IsQuorum(signers);
        if (!_isBuilding)
            return;
        _equal.Clear();
        foreach (ValidatorId signer in signers)
            _equal.TryAdd(signer, _latest[signer.Value]);
        checks.Build(kind, _equal, signers);
    }

    public void OnChecked(SignatureCheck check)
    {
        if (check.Purpose != CheckPurpose.Build)
            return;
        _isBuilding = false;
        if (!Verified<OfChange>.TryFrom(check, out Verified<OfChange> certificate))
            return;
        _certified = certificate.Statement;
        certificate.Write(_certificate);
    }
}
