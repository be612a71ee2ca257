namespace Angelfish.Protocol;

/// <summary>
/// Stops our signing when we meet a signature of ours that the log lacks: the log is an old copy, or the key runs twice.
/// It also shows each peer that links up its own latest vote, before anything else, so that it can do the same.
/// A vote that was not signed proves nothing, so it takes a witness set of those.
/// </summary>
internal sealed class KeyGuard(Context context, Abstention abstention, RoundTable rounds, Checks checks)
{
    private readonly Share[] _latestSigned = new Share[context.Committee.Size];
    private readonly Share[] _latestUnsigned = new Share[context.Committee.Size];
    private readonly Certificate _reminder = new(context.Committee);
    private ValidatorSet _remindersUnsigned;

    public void OnVote(ValidatorId signer, in Share vote)
    {
        ref Share latest = ref (IsUnsigned(vote) ? _latestUnsigned : _latestSigned)[signer.Value];
        if (vote.Statement.Round > latest.Statement.Round)
            latest = vote;
    }

    public void Remind(ValidatorId peer)
    {
        Remind(peer, _latestSigned[peer.Value], after: Round.Genesis);
        Remind(peer, _latestUnsigned[peer.Value], after: _latestSigned[peer.Value].Statement.Round);
    }

    /// <summary>Returns whether it claims an unknown statement of ours. One that does serves no other purpose.</summary>
    public bool Suspects(ValidatorId sender, Certificate certificate)
    {
        foreach (ref readonly SignerGroup group in certificate.Groups)
        {
            if (!group.Signers.Contains(context.Self) || !IsUnknown(group.Statement))
                continue;
            if (certificate.Kind == CertificateKind.Reminder && IsUnsigned(new Share(group.Statement, certificate.Signature)))
                OnUnsignedReminder(sender, group.Statement.Round);
            else if (checks.TryVerify(certificate, sender, CheckPurpose.OwnSignature))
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

    private bool IsUnsigned(in Share vote) => context.Committee.HasUnsignedVotes && !vote.IsSigned;

    private void Remind(ValidatorId peer, in Share vote, Round after)
    {
        if (vote.Statement.Round <= after)
            return;
        _reminder.Reset(CertificateKind.Reminder);
        _reminder.Add(vote.Statement, ValidatorSet.Of(peer));
        _reminder.Signature = vote.Signature;
        context.Outbox.Send(ValidatorSet.Of(peer), _reminder.Write(context.Scratch));
    }

    private void OnUnsignedReminder(ValidatorId sender, Round round)
    {
        _remindersUnsigned.Add(sender);
        if (context.Committee.IsWitnessSet(_remindersUnsigned))
            Stop(round);
    }

    /// <summary>The log holds all that we have signed in such a round.</summary>
    private bool IsGuarded(Round round) =>
        context.Settings.GuardsKey && round > rounds.Floor && abstention.MaySign(round);

    private bool IsUnknown(in Statement statement)
    {
        if (!statement.IsPromise || !IsGuarded(statement.Round))
            return false;
        return rounds.Find(statement.Round) is not RoundState round || statement != round.OwnShareOf(statement).Statement;
    }

    private void Stop(Round cause)
    {
        if (!abstention.IsStopped)
            abstention.Change(context, Round.Never, cause);
    }
}
