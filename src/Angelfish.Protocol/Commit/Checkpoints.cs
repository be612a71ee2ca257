using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>Signs our log's checkpoints, certifies those that a witness set signs, and stops if one contradicts ours.</summary>
internal sealed class Checkpoints(Context context, RoundTable rounds, Checks checks, Voice voice)
{
    /// <summary>Validators pass a checkpoint at different times, so a few of each one's are kept.</summary>
    private const int SharesPerValidator = 4;
    private const int OwnRemembered = 1024;

    private readonly Share[] _shares = new Share[context.Committee.Size * SharesPerValidator];
    private readonly ShareTally _equal = new(context.Committee.Size);

    /// <summary>Our checkpoints after <see cref="Reached"/>.</summary>
    private readonly Deque<OutputRecord> _own = new(context.Reserve(OwnRemembered));
    private readonly WireWriter _certificate = new(Protocol.Certificate.MaxBytes(context.Committee, 1));
    private OwnShare _latest;
    private long _commitIndex;
    private long _buildingIndex;

    // The latest certified checkpoint, and the nearest one that our log has not yet reached.
    private Statement _certified;
    private Statement _ahead;

    /// <summary>The commit index of the latest certified checkpoint.</summary>
    public long CertifiedIndex => _certified.CommitIndex;

    /// <summary>Its certificate as a message, or nothing.</summary>
    public ReadOnlySpan<byte> Certificate => _certificate.Written;

    /// <summary>The commit of the latest certified checkpoint that our log has reached.</summary>
    public OutputRecord Reached { get; private set; }

    public void OnCommit(in OutputRecord commit, Round previousLeaderRound)
    {
        _commitIndex = commit.Index;

        // One who resumed from a checkpoint at the last commit would not know that it is the last.
        if (context.Successor is null && context.Committee.IsCheckpoint(previousLeaderRound, commit.Leader.Round))
        {
            // The commit record is the promise: the same log always gives the same checkpoint.
            Remember(commit);
            if (!context.IsReplaying && commit.Index > CertifiedIndex)
                Sign();
        }

        if (commit.Index == _ahead.CommitIndex)
            CompareWithOwn(_ahead);
        if (commit.Index == CertifiedIndex)
            CompareWithOwn(_certified);
    }

    public void OnResumed(in OutputRecord checkpoint)
    {
        _commitIndex = checkpoint.Index;
        Reach(checkpoint);
    }

    public void Sign() => voice.Sign(ref _latest);

    public void OnSigned(in Share share) => voice.OnSigned(ref _latest, share);

    public void OnCheckpoint(ValidatorId signer, in Share share)
    {
        long index = share.Statement.CommitIndex;
        if (index > CertifiedIndex && TryKeep(signer, share) && index != _buildingIndex)
            TryBuild(share.Statement);
    }

    public void OnCertificate(ValidatorId sender, Certificate certificate)
    {
        if (certificate.Statement.CommitIndex > CertifiedIndex && checks.TrySpend(sender))
            checks.TryVerify(certificate, sender);
    }

    public void OnChecked(SignatureCheck check)
    {
        Statement checkpoint = check.Certificate.Statement;

        // An old one that came with fetched commits is stored too, for when we serve them in turn.
        if (checkpoint.CommitIndex <= CertifiedIndex && check.Purpose != CheckPurpose.History)
            return;
        if (Verified<OfCheckpoint>.TryFrom(check, out Verified<OfCheckpoint> certificate))
        {
            Log(checkpoint.CommitIndex, certificate.Write(context.Scratch));
            Hold(certificate);
        }
        else if (check.Purpose == CheckPurpose.Build)
        {
            _buildingIndex = 0;
            if (!check.BadSigners.IsEmpty)
                TryBuild(checkpoint);
        }
    }

    /// <summary>Puts the certificate of a checkpoint or of an end where the <see cref="Archive"/> finds it.</summary>
    public void Log(long commitIndex, ReadOnlySpan<byte> certificate)
    {
        Span<byte> index = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(index, commitIndex);
        context.Outbox.Append(RecordKind.Checkpoint, index, certificate);
    }

    public void Hold(Verified<OfCheckpoint> certificate)
    {
        Statement checkpoint = certificate.Statement;
        if (checkpoint.CommitIndex > CertifiedIndex)
        {
            _certified = checkpoint;
            certificate.Write(_certificate);
        }

        if (checkpoint.CommitIndex <= _commitIndex)
            CompareWithOwn(checkpoint);
        else if (_ahead.CommitIndex <= _commitIndex || checkpoint.CommitIndex < _ahead.CommitIndex)
            _ahead = checkpoint;
    }

    public void Save(WireWriter writer)
    {
        Reached.Write(writer).Int64(_commitIndex).Int32(_own.Count);
        for (int i = 0; i < _own.Count; i++)
            _own[i].Write(writer);
        writer.Int64(_ahead.CommitIndex).Digest(_ahead.Digest).Sized(_certificate.Written);
    }

    public void Load(ref WireReader reader, Certificate certificate)
    {
        (Reached, _commitIndex) = (OutputRecord.Read(ref reader), reader.Int64());
        for (int count = reader.Count(); count > 0; count--)
            Remember(OutputRecord.Read(ref reader));
        _ahead = Statement.Checkpoint(reader.Int64(), reader.Digest());
        if (reader.Sized() is { IsEmpty: false } message
            && reader.Require(certificate.TryRead(message, CertificateKind.Checkpoint))
            && Verified<OfCheckpoint>.TryFromLog(certificate, out Verified<OfCheckpoint> logged))
        {
            Hold(logged);
        }
    }

    /// <summary>Sends a peer what we have past its latest certified checkpoint.</summary>
    public void Share(ValidatorId peer, long known)
    {
        if (CertifiedIndex > known)
            context.Outbox.Send(ValidatorSet.Of(peer), _certificate.Written);
        if (_latest.Statement.CommitIndex > Math.Max(known, CertifiedIndex))
            voice.Send(ref _latest, ValidatorSet.Of(peer));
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

    private void Remember(in OutputRecord commit)
    {
        if (_own.Count == OwnRemembered)
            _own.TakeFirst();
        _own.Add(commit);
        _latest.Restore(commit.Checkpoint);
    }

    private void Reach(in OutputRecord checkpoint)
    {
        Reached = checkpoint;
        while (_own.Count > 0 && _own[0].Index <= Reached.Index)
            _own.TakeFirst();
        rounds.DropThrough(Reached.Leader.Round - context.Committee.Rules.GarbageDepth);
    }

    /// <summary>One that matches vouches for all the log before it.</summary>
    private void CompareWithOwn(in Statement certified)
    {
        if (certified.CommitIndex <= Reached.Index || (_own.Count == OwnRemembered && certified.CommitIndex < _own[0].Index))
            return;
        for (int i = 0; i < _own.Count; i++)
        {
            if (_own[i].Checkpoint != certified)
                continue;
            Reach(_own[i]);
            return;
        }

        throw new SafetyViolationException(
            $"the certified checkpoint at commit {certified.CommitIndex}, chain hash {certified.Digest}, " +
            $"contradicts this node's log");
    }
}
