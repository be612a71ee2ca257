using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>Signs our log's checkpoints, certifies those that a witness set signs, and stops if one contradicts ours.</summary>
internal sealed class Checkpoints(Context context, RoundTable rounds, Checks checks)
{
    /// <summary>Validators pass a checkpoint at different times, so a few of each one's are kept.</summary>
    private const int SharesPerValidator = 4;
    private const int OwnRemembered = 1024;

    private readonly Share[] _shares = new Share[context.Committee.Size * SharesPerValidator];
    private readonly ShareTally _equal = new(context.Committee.Size);
    private readonly Deque<(Statement Checkpoint, Round Floor)> _own = new(context.Reserve(OwnRemembered));
    private readonly WireWriter _certificate = new(Certificate.MaxBytes(context.Committee, 1));
    private OwnShare _latest;
    private long _commitIndex;
    private long _buildingIndex;

    /// <summary>A certified checkpoint that our log has not yet reached.</summary>
    private Statement? _ahead;

    /// <summary>The commit index of the latest certified checkpoint.</summary>
    public long CertifiedIndex { get; private set; }

    public void OnCommit(long index, in Digest chainHash, Round previousLeaderRound, Round leaderRound)
    {
        _commitIndex = index;
        int interval = context.Committee.Rules.CheckpointInterval;
        if (leaderRound.Value / interval > previousLeaderRound.Value / interval)
        {
            if (_own.Count == OwnRemembered)
                _own.TakeFirst();
            _own.Add((Statement.Checkpoint(index, chainHash), rounds.Floor));

            // The commit record is the promise: the same log always gives the same checkpoint.
            _latest.Restore(_own[_own.Count - 1].Checkpoint);
            if (!context.IsReplaying && index > CertifiedIndex)
                Sign();
        }
        if (_ahead is Statement ahead && ahead.CommitIndex == index)
        {
            _ahead = null;
            CompareWithOwn(ahead);
        }
    }

    public void Sign() => _latest.Sign(context);

    public void OnSigned(in Share share) => _latest.OnSigned(context, share);

    public void OnCheckpoint(ValidatorId signer, in Share share)
    {
        long index = share.Statement.CommitIndex;
        if (index > CertifiedIndex && TryKeep(signer, share) && index != _buildingIndex)
            TryBuild(share.Statement);
    }

    public void OnCertificate(ValidatorId sender, Certificate certificate)
    {
        if (certificate.Statement.CommitIndex > CertifiedIndex)
            checks.TryVerify(certificate, sender);
    }

    public void OnChecked(SignatureCheck check)
    {
        Statement checkpoint = check.Certificate.Statement;

        // An old one that came with fetched commits is stored too, for when we serve them in turn.
        if (checkpoint.CommitIndex <= CertifiedIndex && check.Purpose != CheckPurpose.History)
            return;
        if (check.IsValid)
        {
            Span<byte> index = stackalloc byte[sizeof(long)];
            BinaryPrimitives.WriteInt64LittleEndian(index, checkpoint.CommitIndex);
            context.Outbox.Append(RecordKind.Checkpoint, index, check.Certificate.Write(context.Scratch));
            Hold(check.Certificate);
        }
        else if (check.Purpose == CheckPurpose.Build)
        {
            _buildingIndex = 0;
            if (!check.BadSigners.IsEmpty)
                TryBuild(checkpoint);
        }
    }

    public void Hold(Certificate certificate)
    {
        Statement checkpoint = certificate.Statement;
        if (checkpoint.CommitIndex > CertifiedIndex)
        {
            CertifiedIndex = checkpoint.CommitIndex;
            certificate.Write(_certificate);
        }
        if (checkpoint.CommitIndex <= _commitIndex)
            CompareWithOwn(checkpoint);
        else
            _ahead ??= checkpoint;
    }

    /// <summary>Sends a peer what we have past its latest certified checkpoint.</summary>
    public void Share(ValidatorId peer, long known)
    {
        if (CertifiedIndex > known)
            context.Outbox.Send(ValidatorSet.Of(peer), _certificate.Written);
        if (_latest.Statement.CommitIndex > Math.Max(known, CertifiedIndex))
            _latest.SendTo(context, ValidatorSet.Of(peer));
    }

    private Span<Share> SharesOf(ValidatorId signer) => _shares.AsSpan(signer.Value * SharesPerValidator, SharesPerValidator);

    private bool TryKeep(ValidatorId signer, in Share share)
    {
        ref Share oldest = ref SharesOf(signer)[0];
        foreach (ref Share kept in SharesOf(signer))
        {
            if (kept.Statement.CommitIndex == share.Statement.CommitIndex)
            {
                if (kept.Statement != share.Statement)
                    checks.Accuse(signer, kept, share);
                return false;
            }
            if (kept.Statement.CommitIndex < oldest.Statement.CommitIndex)
                oldest = ref kept;
        }
        oldest = share;
        return true;
    }

    private void TryBuild(in Statement checkpoint)
    {
        _equal.Clear();
        foreach (ValidatorId signer in context.Committee.Everyone - checks.BadSigners)
        {
            foreach (ref readonly Share share in SharesOf(signer))
            {
                if (share.Statement == checkpoint)
                    _equal.TryAdd(signer, share);
            }
        }
        if (!context.Committee.IsWitnessSet(_equal.Signers))
            return;
        _buildingIndex = checkpoint.CommitIndex;
        checks.Build(CertificateKind.Checkpoint, _equal, _equal.Signers);
    }

    private void CompareWithOwn(in Statement certified)
    {
        for (int i = _own.Count - 1; i >= 0; i--)
        {
            if (_own[i].Checkpoint != certified)
                continue;
            rounds.DropThrough(_own[i].Floor);
            return;
        }
        if (_own.Count < OwnRemembered || _own[0].Checkpoint.CommitIndex <= certified.CommitIndex)
        {
            throw new SafetyViolationException(
                $"the certified checkpoint at commit {certified.CommitIndex}, chain hash {certified.Digest}, " +
                $"contradicts this node's log");
        }
    }
}
