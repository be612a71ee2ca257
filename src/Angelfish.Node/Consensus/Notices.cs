namespace Angelfish.Node;

/// <summary>Tells the operator, now and then, of peers that misbehave and of a validator that is not in step.</summary>
internal sealed class Notices(Logger logger)
{
    private static readonly TimeSpan Stall = TimeSpan.FromSeconds(10);

    private readonly Throttle[] _throttles = new Throttle[ValidatorSet.Capacity];
    private TimeSpan _nextProgressAt;
    private TimeSpan _nextReminderAt;
    private bool _wasCatchingUp;
    private Signing _signing;

    public void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about)
    {
        string what = misbehaviour switch
        {
            Misbehaviour.BadShare =>
                "sent a signature that does not verify; its signatures are left out of our certificates from now on",
            Misbehaviour.BadCertificate => "sent a certificate that does not verify; its certificates are ignored from now on",
            Misbehaviour.Equivocation => "signed two conflicting statements; 'angelfish log evidence' prints them",
            _ when about == MessageKind.Payload =>
                "sent a malformed payload, or one over the limit of max_payload_bytes, or of 1 MiB for a transaction",
            _ when about == MessageKind.Header =>
                "sent a malformed header, or one over the limit of max_payload_bytes, or of n strong and n weak edges",
            _ when about == MessageKind.Certificate =>
                "sent a malformed certificate, or one over the limit of 2K + 2 statements with each signer once",
            _ => "sent a malformed message",
        };

        // The replica reports each of the other kinds only a few times.
        if (misbehaviour != Misbehaviour.MalformedMessage || _throttles[peer.Value].Allows(Clock.Now))
            logger.Warn($"validator {peer.Value} {what}");
    }

    public void OnGap(Gap gap) =>
        logger.Warn(
            $"resumed from a certified checkpoint: commits {gap.First} to {gap.Last} are missing from this node's output");

    public void OnNewEpoch(Roster roster)
    {
        (Committee committee, int self) = (roster.Committee, roster.Self.Value);
        string part = self < committee.Size ? $"this is validator {self} of {committee.Size}" : "this node is no member of it";
        logger.Info($"epoch {committee.Epoch} begins after commit {committee.Base.Index}: {part}");
    }

    public void Check(Replica replica)
    {
        CheckCatchUp(replica);
        CheckSigning(replica);
    }

    private void CheckCatchUp(Replica replica)
    {
        if (replica.Now < _nextProgressAt)
            return;
        long output = replica.LastOutput.Index;
        if (replica.IsBehindRetention)
        {
            logger.Warn($"this validator is behind its peers' retention: none that answers still has commit {output + 1}. " +
                $"With --resume-from-checkpoint it goes on from a certified checkpoint, and its output has a gap");
        }
        else if (replica.IsCatchingUp)
        {
            long target = Math.Max(replica.CommitIndex, replica.CertifiedCheckpoint);
            logger.Info($"catching up: {replica.CommitIndex} commits ordered and {output} output, of at least {target}");
        }
        else if (_wasCatchingUp)
        {
            logger.Info($"caught up at commit {output}");
        }

        if (replica.IsCatchingUp || replica.IsBehindRetention || _wasCatchingUp)
            _nextProgressAt = replica.Now + (replica.IsBehindRetention ? Stall : Stall / 5);
        _wasCatchingUp = replica.IsCatchingUp;
    }

    private void CheckSigning(Replica replica)
    {
        if (replica.Signing == _signing && (_signing == Signing.Active || replica.Now < _nextReminderAt))
            return;
        (_signing, _nextReminderAt) = (replica.Signing, replica.Now + Stall);
        if (_signing == Signing.Stopped)
        {
            logger.Warn($"stopped signing: this validator was shown its own signature for round " +
                $"{replica.UnknownSignatureRound.Value}, which its log lacks. The log is an old copy, or the key is running " +
                $"twice; stop any other process that has the key, and run with --recover");
        }
        else if (_signing == Signing.Recovering)
        {
            logger.Info(
                $"recovering in round {replica.Round.Value}: nothing is signed until a quorum of peers has told us its round " +
                $"({replica.Informants.Count} peers have), and the committee has gone {Rejoin.Margin} rounds further");
        }
        else
        {
            logger.Info($"recovered: signing again in round {replica.Round.Value}");
        }
    }
}
