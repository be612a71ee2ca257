namespace Angelfish.Protocol;

/// <summary>Turns timeouts into TCs. A TC is verified and logged before anything acts on it.</summary>
internal sealed class Timeouts(Context context, RoundTable rounds, Ballots ballots, Checks checks)
{
    /// <summary>The highest round with a TC.</summary>
    public Round HighestCertified { get; private set; }

    /// <summary>The round's TC as a message, or nothing.</summary>
    public ReadOnlySpan<byte> CertificateOf(Round round) =>
        ballots.Find(round) is Ballot ballot ? ballot.TimeoutCertificate.Written : default;

    public void OnTimeout(ValidatorId signer, in Share timeout)
    {
        Round round = timeout.Statement.Round;
        if (ballots.Admit(round) is not Ballot ballot || !ballot.Timeouts.TryAdd(signer, timeout))
            return;
        if (ballots.Find(round + 1)?.Votes is ShareTally votes && votes.Signers.Contains(signer)
            && votes[signer].Statement.Support > 0)
        {
            checks.Accuse(signer, timeout, votes[signer]);
        }

        TryBuild(ballot);
    }

    public void OnCertificate(ValidatorId sender, Certificate certificate)
    {
        if (ballots.Admit(certificate.Statement.Round) is { TimeoutCertificate.Length: 0, IsCheckingTimeouts: false } ballot)
            ballot.IsCheckingTimeouts = checks.TryVerify(certificate, sender);
    }

    public void OnChecked(SignatureCheck check)
    {
        if (ballots.Admit(check.Certificate.Statement.Round) is not { TimeoutCertificate.Length: 0 } ballot)
            return;
        if (Verified<OfTimeouts>.TryFrom(check, out Verified<OfTimeouts> certificate))
        {
            Hold(certificate, context.Outbox.Append(RecordKind.Message, certificate.Write(context.Scratch)));
        }
        else if (check.Purpose != CheckPurpose.Proof)
        {
            ballot.IsCheckingTimeouts = false;
            TryBuild(ballot);
        }
    }

    public void Hold(Verified<OfTimeouts> certificate, LogPosition at)
    {
        Round round = certificate.Statement.Round;
        rounds.Get(round).TimeoutCertificateAt = at;
        HighestCertified = Round.Later(HighestCertified, round);
        if (ballots.Admit(round) is Ballot ballot)
            certificate.Write(ballot.TimeoutCertificate);
    }

    private void TryBuild(Ballot ballot)
    {
        ValidatorSet signers = ballot.Timeouts.Signers - checks.BadSigners;
        if (ballot.IsCheckingTimeouts || ballot.TimeoutCertificate.Length > 0 || !context.Committee.IsQuorum(signers))
            return;
        ballot.IsCheckingTimeouts = true;
        checks.Build(CertificateKind.Timeout, ballot.Timeouts, signers);
    }
}
