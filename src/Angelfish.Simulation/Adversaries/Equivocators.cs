namespace Angelfish.Simulation;

/// <summary>Two honest processes with one key, each with its own transactions and its own part of the committee.</summary>
internal sealed class Twins : Adversary
{
    public Twins(VirtualCluster cluster, VirtualValidator self)
        : base(cluster, self)
    {
        ValidatorSet spares = self.Audience - cluster.Committee.Everyone;
        self.Audience = SomeValidators() | spares;
        self.Twin = new VirtualValidator(cluster, self.Id)
        {
            Adversary = this,
            Audience = (cluster.Committee.Everyone - self.Audience) | SomeValidators() | spares,
        };
    }
}

/// <summary>Shows some validators a second vertex for each of its slots, complete with payload and echo.</summary>
internal sealed class Equivocator(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly TransactionSource _source = cluster.NewSource();
    private readonly Dictionary<Slot, (ValidatorSet Deceived, byte[][] Messages)> _seconds = [];

    public override void Intercept(Envelope envelope)
    {
        if (!IsOwnHeader(envelope))
            return;
        var header = new Header(envelope.Message);
        if (!_seconds.TryGetValue(header.Slot, out (ValidatorSet Deceived, byte[][] Messages) second))
            _seconds[header.Slot] = second = (SomeValidators(), SecondVertex(header));
        if (!second.Deceived.Contains(envelope.To))
            return;

        // The first follows late, for a validator that may have restarted meanwhile.
        envelope.Delay *= Random.Next(2, 20);
        foreach (byte[] message in second.Messages)
            Send(envelope.To, message);
    }

    private byte[][] SecondVertex(Header first)
    {
        _source.Submit();
        byte[] payload = _source.Take(1).Write(first.Slot, Cluster.Options.TransactionBytes, out PayloadInfo info);
        byte[] header =
            [.. Header.Write(new WireWriter(0), first.Slot, info, []).Written[..^2], .. first.Message[(Header.FixedBytes - 2)..]];
        return [header, payload, Signed(EchoOf(header))];
    }
}

/// <summary>Tells each validator another vote, backs it with a second inside a certificate, and times out at will.</summary>
internal sealed class LyingVotes(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override void Intercept(Envelope envelope)
    {
        if (Said(envelope) is not { Kind: Tag.Vote, Round: Round round })
            return;
        int leaders = Cluster.Committee.Rules.LeadersPerRound;
        Statement lie = Statement.Vote(round, Random.Next(leaders + 1), Random.Next(2) == 0);
        envelope.Message = Cluster.Committee.HasUnsignedVotes && Random.Next(2) == 0 ? Unsigned(lie) : Signed(lie);
        Statement other = Statement.Vote(round, Random.Next(leaders + 1), announces: false);
        Send(envelope.To,
            CertificateOf(other.Support > 0 ? CertificateKind.Commit : CertificateKind.Vote, other, ValidatorSet.Of(Self.Id)));
        if (Random.Next(2) == 0)
            Send(envelope.To, Signed(Statement.Timeout(round)));
    }
}
