using Angelfish.Config;
using Angelfish.Protocol;

namespace Angelfish.Client.Verification;

/// <summary>
/// Checks checkpoint certificates against a committee's keys. Give it to a client as
/// <see cref="AngelfishClientOptions.Verifier"/>. Any number of clients may share one.
/// </summary>
public sealed class CommitteeVerifier : CommitVerifier
{
    /// <summary>Honest nodes skip a certificate now and then, but never this many.</summary>
    private const int MostIntervals = 64;

    private readonly BlsSignatures _signatures;
    private readonly SignatureCheck _check;

    internal CommitteeVerifier(CommitteeFile file)
    {
        (_signatures, _check) = (file.Signatures(), new(file.Committee) { Purpose = CheckPurpose.Received });
        (Crypto.Digest chainId, CommitteeRules rules) = (file.Committee.ChainId, file.Committee.Rules);
        ChainId = (byte[])[.. chainId];
        MostUncertified = (long)MostIntervals * rules.CheckpointInterval * rules.LeadersPerRound;
    }

    /// <inheritdoc/>
    public override ReadOnlyMemory<byte> ChainId { get; }

    internal override long MostUncertified { get; }

    /// <summary>Reads a <c>committee.json</c>, which must come from somebody you trust.</summary>
    /// <exception cref="InvalidDataException">It is not a valid committee file. The message says why.</exception>
    /// <exception cref="IOException">It cannot be read.</exception>
    /// <exception cref="PlatformNotSupportedException">There is no blst for this system.</exception>
    public static CommitteeVerifier Load(string path) => Parse(TextFile.Read(path), path);

    /// <summary>As <see cref="Load"/>, from the file's text.</summary>
    public static CommitteeVerifier Parse(string json) => Parse(json, "given as text");

    internal override (long Index, byte[] ChainHash) Check(byte[] certificate, string node)
    {
        lock (_check)
        {
            if (!_check.Certificate.TryRead(certificate, CertificateKind.Checkpoint))
                throw new ChainMismatchException($"{node} sent a certificate that is malformed, or has too few signers");
            _signatures.Answer([_check]);
            if (!Verified<OfCheckpoint>.TryFrom(_check, out Verified<OfCheckpoint> verified))
                throw new ChainMismatchException($"{node} sent a checkpoint certificate that the committee did not sign");
            Crypto.Digest chainHash = verified.Statement.Digest;
            return (verified.Statement.CommitIndex, [.. chainHash]);
        }
    }

    private static CommitteeVerifier Parse(string json, string name)
    {
        try
        {
            return new(CommitteeFile.Read(ConfigObject.Parse(json, name, "committee file", CommitteeRules.LatestVersion)));
        }
        catch (DllNotFoundException error)
        {
            throw new PlatformNotSupportedException(
                "this package has blst only for Linux on x86-64; elsewhere, put a shared build of it beside the program", error);
        }
    }
}
