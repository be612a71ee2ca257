namespace Angelfish.Protocol;

/// <summary>Names what a <see cref="Verified{TKind}"/> certificate shows.</summary>
internal interface ICertificateKind
{
    static abstract bool Includes(CertificateKind kind);
}

internal readonly struct OfVertex : ICertificateKind
{
    public static bool Includes(CertificateKind kind) => kind == CertificateKind.Vertex;
}

internal readonly struct OfTimeouts : ICertificateKind
{
    public static bool Includes(CertificateKind kind) => kind == CertificateKind.Timeout;
}

internal readonly struct OfVotes : ICertificateKind
{
    public static bool Includes(CertificateKind kind) =>
        kind is CertificateKind.NoVote or CertificateKind.Vote or CertificateKind.Commit;
}

internal readonly struct OfCheckpoint : ICertificateKind
{
    public static bool Includes(CertificateKind kind) => kind == CertificateKind.Checkpoint;
}

internal readonly struct OfChange : ICertificateKind
{
    public static bool Includes(CertificateKind kind) => kind is CertificateKind.Approval or CertificateKind.End;
}

internal readonly struct OfEvidence : ICertificateKind
{
    public static bool Includes(CertificateKind kind) => kind == CertificateKind.Evidence;
}

/// <summary>
/// A certificate of one kind whose signature is good. A plain <see cref="Certificate"/> is only somebody's claim: all code
/// that acts on one takes this type, and there are just two ways to get it. It is a view, and cannot be kept.
/// </summary>
internal readonly ref struct Verified<TKind>
    where TKind : struct, ICertificateKind
{
    private readonly Certificate _certificate;

    private Verified(Certificate certificate) => _certificate = certificate;

    public CertificateKind Kind => _certificate.Kind;

    public Statement Statement => _certificate.Statement;

    public ValidatorSet Signers => _certificate.Signers;

    public ReadOnlySpan<SignerGroup> Groups => _certificate.Groups;

    public int HighestSupport => _certificate.HighestSupport;

    /// <summary>From a check that has been answered.</summary>
    public static bool TryFrom(SignatureCheck check, out Verified<TKind> verified) =>
        TryView(check.Certificate, check.IsValid, out verified);

    /// <summary>From our own log, into which only verified certificates go.</summary>
    public static bool TryFromLog(Certificate logged, out Verified<TKind> verified) => TryView(logged, true, out verified);

    public ReadOnlySpan<byte> Write(WireWriter writer) => _certificate.Write(writer);

    private static bool TryView(Certificate certificate, bool isGood, out Verified<TKind> verified)
    {
        isGood &= TKind.Includes(certificate.Kind);
        verified = isGood ? new Verified<TKind>(certificate) : default;
        return isGood;
    }
}
