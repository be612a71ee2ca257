using Angelfish.Crypto;
using Angelfish.Protocol;

namespace Angelfish.Cli;

/// <summary>
/// Holds back what is printed of commits until a checkpoint certificate vouches for them. The client library has checked
/// that each hashes onto the one before. It is held in a file, since a checkpoint's commits can take gigabytes.
/// </summary>
internal sealed class CertifiedOutput(CommitteeFile committee, Stream output) : IDisposable
{
    /// <summary>Honest nodes skip a certificate now and then, but never this many.</summary>
    private const int MostIntervals = 64;

    private readonly BlsSignatures _signatures = committee.Signatures();
    private readonly SignatureCheck _check = new(committee.Committee) { Purpose = CheckPurpose.Received };
    private readonly List<(long Index, Digest ChainHash, long End, bool IsShown)> _commits = [];
    private long _released;

    /// <summary>Where the text of each commit goes, between <see cref="Begin"/> and <see cref="End"/>.</summary>
    public Stream Held { get; private set; } = CreateFile();

    public bool IsHolding => _commits is [{ IsShown: true }, ..];

    public void Begin(Commit commit)
    {
        foreach (byte[] message in commit.Certificates)
        {
            if (!_check.Certificate.TryRead(message, CertificateKind.Checkpoint))
            {
                throw new ChainMismatchException(
                    "the node sent a checkpoint certificate that is malformed, or has too few signers");
            }

            _signatures.Answer([_check]);
            Release(Verified<OfCheckpoint>.TryFrom(_check, out Verified<OfCheckpoint> certificate)
                ? certificate
                : throw new ChainMismatchException("the node sent a checkpoint certificate that the committee did not sign"));
        }
    }

    public void End(Commit commit, bool isShown)
    {
        _commits.Add((commit.Index, Digest.Read(commit.ChainHash.Span), _released + Held.Position, isShown));
        CommitteeRules rules = committee.Committee.Rules;
        if (_commits.Count > (long)MostIntervals * rules.CheckpointInterval * rules.LeadersPerRound)
        {
            throw new ChainMismatchException(
                $"the node has sent no certificate for commits {_commits[0].Index} to {commit.Index}");
        }
    }

    public void Dispose() => Held.Dispose();

    private static FileStream CreateFile() =>
        new(Path.GetTempFileName(), FileMode.Open, FileAccess.ReadWrite, FileShare.None, 1 << 16, FileOptions.DeleteOnClose);

    private void Release(Verified<OfCheckpoint> certificate)
    {
        Statement checkpoint = certificate.Statement;
        if (_commits.FindIndex(commit => commit.Index == checkpoint.CommitIndex) is not (>= 0 and int last))
            return;
        if (_commits[last].ChainHash != checkpoint.Digest)
        {
            throw new ChainMismatchException(
                $"the node's commits up to {checkpoint.CommitIndex} are not those that the committee certified");
        }

        using Stream before = Held;
        Held = CreateFile();
        before.Position = _commits[last].End - _released;
        before.CopyTo(Held);
        before.SetLength(_commits[last].End - _released);
        before.Position = 0;
        before.CopyTo(output);
        _released = _commits[last].End;
        _commits.RemoveRange(0, last + 1);
    }
}
