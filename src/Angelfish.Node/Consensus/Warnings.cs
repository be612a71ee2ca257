namespace Angelfish.Node;

/// <summary>Tells the operator, now and then, of peers that misbehave and of a validator that cannot go on.</summary>
internal sealed class Warnings(Logger logger, Committee committee)
{
    private static readonly TimeSpan Stall = TimeSpan.FromSeconds(10);

    private readonly Throttle[] _throttles = new Throttle[committee.Size];
    private Position _position;
    private TimeSpan? _warnAt;
    private TimeSpan _nextProgressAt;

    public void Report(ValidatorId peer, Misbehaviour misbehaviour)
    {
        string what = misbehaviour switch
        {
            Misbehaviour.BadShare =>
                "sent a signature that does not verify; its signatures are left out of our certificates from now on",
            Misbehaviour.BadCertificate => "sent a certificate that does not verify; its certificates are ignored from now on",
            Misbehaviour.Equivocation => "signed two conflicting statements; the evidence is in the log",
            _ => "sent a malformed message",
        };

        // The replica reports each of the other kinds only a few times.
        if (misbehaviour != Misbehaviour.MalformedMessage || _throttles[peer.Value].Allows(Clock.Now))
            logger.Warn($"validator {peer.Value} {what}");
    }

    public void CheckProgress(Replica replica, long outputIndex)
    {
        if (replica.IsCatchingUp && replica.Now >= _nextProgressAt)
        {
            _nextProgressAt = replica.Now + (Stall / 2);
            logger.Info($"catching up: commit {outputIndex} of at least {replica.CertifiedCheckpoint}");
        }
        if (_warnAt is null || replica.Position != _position)
            (_position, _warnAt) = (replica.Position, replica.Now + Stall);
        if (replica.Now < _warnAt)
            return;
        _warnAt = replica.Now + (3 * Stall);
        logger.Warn($"nothing commits in round {replica.Round.Value}; linked to {replica.Linked.Count} of {committee.Size - 1} " +
            $"peers, and commits need more than two thirds of the stake");
    }
}
