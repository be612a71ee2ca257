namespace Angelfish.Protocol;

/// <summary>
/// Counts votes, and makes and takes the certificates of votes: VC, CVC and NVC. A vote that came over its signer's
/// own link counts unverified; a certificate counts, and is passed on, only once it is verified.
/// </summary>
internal sealed class Votes(Context context, RoundTable rounds, Ballots ballots, Checks checks)
{
    public void OnVote(ValidatorId signer, in Share vote)
    {
        Round round = vote.Statement.Round;
        if (ballots.Admit(round) is not Ballot ballot || !checks.Collect(ballot.Votes, signer, vote))
            return;
        Count(ballot, vote.Statement, ValidatorSet.Of(signer));
        if (vote.Statement.Support > 0 && ballots.Find(round - 1)?.Timeouts is ShareTally timeouts
            && timeouts.Signers.Contains(signer))
        {
            checks.Accuse(signer, timeouts[signer], vote);
        }
    }

    /// <summary>A quorum has a bare vote or a delivered vertex in the round, or there is a TC.</summary>
    public bool IsComplete(Round round) =>
        rounds.Find(round) is not RoundState state
            ? round <= rounds.Floor
            : state.HasTimeoutCertificate || context.Committee.IsQuorum(state.Delivered | (state.Ballot?.BareVoters ?? default));

    /// <summary>How many leaders of a round, counted from the first, a quorum supports.</summary>
    public int LeadersSupported(Round round)
    {
        int count = 0;
        if (ballots.Find(round + 1) is Ballot ballot)
        {
            while (count < ballot.Supporters.Length && context.Committee.IsQuorum(ballot.Supporters[count]))
                count++;
        }
        return count;
    }

    /// <summary>
    /// The NVC that lets a leader stop at <paramref name="previous"/>. If there is none yet, one is built if it can be.
    /// </summary>
    public ReadOnlySpan<byte> NoVoteCertificate(Position previous)
    {
        if (ballots.Find(previous.Round + 1) is not Ballot ballot)
            return default;
        if (FindNoVote(ballot, previous.Leaders) is HeldVotes held)
            return held.Message.Written;
        ValidatorSet signers = GoodShares(ballot, CertificateKind.NoVote, previous.Leaders);
        if (ballot.Building == 0 && context.Committee.IsQuorum(signers))
            Build(ballot, CertificateKind.NoVote, signers);
        return default;
    }

    public void OnCertificate(ValidatorId sender, Certificate certificate)
    {
        if (ballots.Admit(certificate.Statement.Round) is Ballot ballot && IsNews(ballot, certificate)
            && checks.TrySpend(sender))
        {
            checks.TryVerify(certificate, sender);
        }
    }

    public void OnChecked(SignatureCheck check)
    {
        if (ballots.Find(check.Certificate.Statement.Round) is not Ballot ballot)
            return;
        bool isOwn = check.Purpose == CheckPurpose.Build;
        if (Verified<OfVotes>.TryFrom(check, out Verified<OfVotes> certificate) && (isOwn || IsNews(ballot, check.Certificate)))
        {
            foreach (ref readonly SignerGroup group in certificate.Groups)
                Count(ballot, group.Statement, group.Signers);

            // A peer's VC or CVC is not passed on, or a faulty member could have us spend our account at others.
            if (isOwn || certificate.Kind == CertificateKind.NoVote)
                context.Outbox.Send(isOwn ? ballot.Askers : default, ballots.Hold(ballot, certificate).Message.Written);
        }
        if (isOwn && --ballot.Building == 0)
            ballot.Askers = default;
    }

    /// <summary>Sends a peer the certificates with votes that it lacks, and builds those that it can.</summary>
    public void Share(ValidatorId peer, Ballot ballot, in ValidatorSet known)
    {
        foreach (HeldVotes held in ballot.Held)
        {
            if (!known.Covers(held.Signers))
                context.Outbox.Send(ValidatorSet.Of(peer), held.Message.Written);
        }
        if (ballot.Building == 0)
        {
            BuildIfItAddsSigners(peer, ballot, CertificateKind.Vote, known);
            BuildIfItAddsSigners(peer, ballot, CertificateKind.Commit, known);
        }
        if (ballot.Building > 0)
            ballot.Askers.Add(peer);
    }

    private static void Count(Ballot ballot, in Statement vote, in ValidatorSet signers)
    {
        ballot.Voters |= signers;
        if (!vote.Announces)
            ballot.BareVoters |= signers;
        for (int leader = 0; leader < vote.Support; leader++)
            ballot.Supporters[leader] |= signers;
    }

    private static HeldVotes? FindNoVote(Ballot ballot, int support)
    {
        foreach (HeldVotes held in ballot.Held)
        {
            if (held.Kind == CertificateKind.NoVote && held.HighestSupport <= support)
                return held;
        }
        return null;
    }

    private static bool IsNews(Ballot ballot, Certificate certificate)
    {
        if (certificate.Kind == CertificateKind.NoVote)
            return FindNoVote(ballot, certificate.HighestSupport) is null;
        foreach ((Statement vote, ValidatorSet signers) in certificate.Groups)
        {
            if (!(certificate.Kind == CertificateKind.Vote ? ballot.BareVoters : ballot.Supporters[vote.Support - 1])
                .Covers(signers))
            {
                return true;
            }
        }
        return false;
    }

    private void BuildIfItAddsSigners(ValidatorId asker, Ballot ballot, CertificateKind kind, in ValidatorSet known)
    {
        // Our own vote goes as it is, so it is no reason for a pairing.
        ValidatorSet covered = known | ValidatorSet.Of(context.Self);
        foreach (HeldVotes held in ballot.Held)
            covered |= held.Kind == kind ? held.Signers : default;
        ValidatorSet signers = GoodShares(ballot, kind, context.LeadersPerRound);
        if (!covered.Covers(signers) && checks.TrySpend(asker))
            Build(ballot, kind, signers);
    }

    private ValidatorSet GoodShares(Ballot ballot, CertificateKind kind, int highestSupport)
    {
        ValidatorSet signers = default;
        foreach (ValidatorId signer in ballot.Votes.Signers - ballot.Votes.Unsigned - checks.BadSigners)
        {
            Statement vote = ballot.Votes[signer].Statement;
            if (vote.Support <= highestSupport && Certificate.Admits(kind, vote))
                signers.Add(signer);
        }
        return signers;
    }

    private void Build(Ballot ballot, CertificateKind kind, in ValidatorSet signers)
    {
        ballot.Building++;
        checks.Build(kind, ballot.Votes, signers);
    }
}
