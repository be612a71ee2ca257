using Angelfish.Config;
using Angelfish.Protocol;

namespace Angelfish.Client.Verification;

/// <summary>
/// Checks checkpoint certificates against a committee's keys, and follows it through its changes. Give it to a client as
/// <see cref="AngelfishClientOptions.Verifier"/>. Any number of clients may share one.
/// </summary>
public sealed class CommitteeVerifier : CommitVerifier
{
    /// <summary>Honest nodes skip a certificate now and then, but never this many.</summary>
    private const int MostIntervals = 64;

    private readonly CertifiedLineage _committees;
    private long _mostUncertified;

    internal CommitteeVerifier(CommitteeFile file)
    {
        (_committees, Crypto.Digest chainId) = (CertifiedLineage.Of(file), file.Committee.ChainId);
        ChainId = (byte[])[.. chainId];
        for (int epoch = 0; epoch <= _committees.Lineage.Count; epoch++)
            Allow(_committees.Lineage[epoch].Rules);
    }

    /// <inheritdoc/>
    public override ReadOnlyMemory<byte> ChainId { get; }

    internal override long MostUncertified => Volatile.Read(ref _mostUncertified);

    /// <summary>Reads a <c>committee.json</c>, which must come from somebody you trust.</summary>
    /// <exception cref="InvalidDataException">It is not a valid committee file. The message says why.</exception>
    /// <exception cref="IOException">It cannot be read.</exception>
    /// <exception cref="PlatformNotSupportedException">There is no blst for this system.</exception>
    public static CommitteeVerifier Load(string path) => Parse(TextFile.Read(path, CommitteeFile.MostMebibytes), path);

    /// <summary>As <see cref="Load"/>, from the file's text.</summary>
    public static CommitteeVerifier Parse(string json) => Parse(json, "given as text");

    internal override (long Index, byte[] ChainHash) Check(byte[] certificate, string node)
    {
        lock (_committees)
        {
            bool isHandover = certificate is [(byte)MessageKind.Handover, ..];
            if (TryCheck(certificate, isHandover) is not Statement checkpoint)
            {
                throw new ChainMismatchException(
                    $"{node} sent a {(isHandover ? "handover" : "checkpoint certificate")} that the committee did not sign");
            }

            Crypto.Digest chainHash = checkpoint.Digest;
            return (checkpoint.CommitIndex, [.. chainHash]);
        }
    }

    private Statement? TryCheck(byte[] message, bool isHandover)
    {
        try
        {
            if (!isHandover)
                return _committees.TryCheck(message);
            OutputRecord? last = _committees.TryAdd(message);
            Allow(_committees.Lineage.Latest.Rules);
            return last?.Checkpoint;
        }
        catch (InvalidDataException error)
        {
            throw new IOException($"the committee has changed to one that this package cannot follow: {error.Message}", error);
        }
    }

    private void Allow(CommitteeRules rules) => Volatile.Write(
        ref _mostUncertified, Math.Max(_mostUncertified, (long)MostIntervals * rules.CheckpointInterval * rules.LeadersPerRound));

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
