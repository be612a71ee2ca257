namespace Angelfish.Protocol;

/// <summary>
/// Stops our signing when we meet a signature of ours that the log lacks: the log is an old copy, or the key runs twice.
/// It also shows each peer that links up its own latest signed vote, before anything else, so that it can do the same.
/// </summary>
internal sealed class KeyGuard(Context context, Abstention abstention, RoundTable rounds, Checks checks)
{
    private readonly Share[] _latestVotes = new Share[context.Committee.Size];
    private readonly Certificate _reminder = new(context.Committee);

    public void OnVote(ValidatorId signer, in Share vote)
    {
        if (vote.IsSigned && vote.Statement.Round > _latestVotes[signer.Value].Statement.Round)
            _latestVotes[signer.Value] = vote;
    }

    public void Remind(ValidatorId peer)
    {
        ref readonly Share vote = ref _latestVotes[peer.Value];
        if (vote.Statement.Round == Round.Genesis)
            return;
        _reminder.Reset(CertificateKind.Reminder);
        _reminder.Add(vote.Statement, ValidatorSet.Of(peer));
        _reminder.Signature = vote.Signature;
        context.Outbox.Send(ValidatorSet.Of(peer), _reminder.Write(context.Scratch));
    }

    /// <summary>Returns whether it claims an unknown statement of ours. One that does serves no other purpose.</summary>
    public bool Suspects(ValidatorId sender, Certificate certificate)
    {
        foreach (ref readonly SignerGroup group in certificate.Groups)
        {
            if (!group.Signers.Contains(context.Self) || !IsUnknown(group.Statement))
                continue;
            if (checks.TryVerify(certificate, sender, CheckPurpose.OwnSignature))
                abstention.Doubts++;
            return true;
        }

        return false;
    }

    public void OnChecked(SignatureCheck check)
    {
        abstention.Doubts--;
        if (check.IsValid)
            Stop(check.Certificate.Statement.Round);
    }

    /// <summary>A quorum echoes a vertex only if it came over its author's link.</summary>
    public void OnCertified(Vertex vertex)
    {
        if (vertex.Slot.Author == context.Self && IsGuarded(vertex.Slot.Round) && !context.IsReplaying
            && !(rounds.Get(vertex.Slot.Round).HasProposed && vertex.HeaderDigest == vertex.State.Digest))
        {
            Stop(vertex.Slot.Round);
        }
    }

    /// <summary>The log holds all that we have signed in such a round.</summary>
    private bool IsGuarded(Round round) =>
        context.Settings.GuardsKey && round > rounds.Floor && abstention.MaySign(round);

    private bool IsUnknown(in Statement statement)
    {
        if (statement.Kind == Tag.Checkpoint || !IsGuarded(statement.Round))
            return false;
        return rounds.Find(statement.Round) is not RoundState round || statement != round.OwnShareOf(statement).Statement;
    }

    private void Stop(Round cause)
    {
        if (!abstention.IsStopped)
            abstention.Change(context, Round.Never, cause);
    }
}
