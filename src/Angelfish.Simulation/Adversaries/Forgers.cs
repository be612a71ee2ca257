namespace Angelfish.Simulation;

/// <summary>
/// Spoils the signatures of its shares and certificates for some validators, and lies to them about its history.
/// </summary>
internal sealed class BadShares : Adversary
{
    private readonly ValidatorSet _victims;

    public BadShares(VirtualCluster cluster, VirtualValidator self)
        : base(cluster, self) => _victims = SomeValidators();

    public override void Intercept(Envelope envelope)
    {
        if (!_victims.Contains(envelope.To))
            return;

        // A true signature on something else, so that it is a point of the group.
        Signature other = Self.Signer.Sign(Statement.Checkpoint(Random.Next(), default));
        if (envelope.Kind is MessageKind.Share or MessageKind.Certificate)
            envelope.Message = [.. envelope.Message[..^Signature.Size], .. other];
        else if (envelope.Kind is MessageKind.History or MessageKind.Base)
            envelope.Message = [.. envelope.Message[..^1], (byte)~envelope.Message[^1]];
    }
}

/// <summary>As main leader, passes over leaders that may have committed, with a proof that is forged or left out.</summary>
internal sealed class ForgedProofs(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly Dictionary<Slot, byte[]?> _forgeries = [];

    public override void Intercept(Envelope envelope)
    {
        if (!IsOwnHeader(envelope))
            return;
        var header = new Header(envelope.Message);
        if (!_forgeries.TryGetValue(header.Slot, out byte[]? forgery))
            _forgeries[header.Slot] = forgery = header.Message.Length > header.ProofAt ? Forge(header) : null;
        if (forgery is null)
            return;
        envelope.Message = forgery;
        Send(envelope.To, Signed(EchoOf(forgery)));
    }

    private byte[]? Forge(Header honest)
    {
        Position previous = honest.Previous;
        if (previous.Leaders > 1 && Random.Next(2) == 0)
            previous = previous with { Leaders = 1 };
        else if (previous.Round >= First && Cluster.HeaderOf(LeaderSlot(previous.Round, 0)) is byte[] skipped)
            previous = new Header(skipped).Previous;
        else
            return null;

        IEnumerable<byte[]> leaders = Enumerable.Range(0, previous.Leaders)
            .Select(index => Cluster.HeaderOf(LeaderSlot(previous.Round, index))).OfType<byte[]>();
        Edge[] edges =
            [.. leaders.Select(EchoOf).Select(echo => new Edge(echo.Slot, echo.Digest)).OrderBy(edge => edge.Slot.Author.Value)];
        WireWriter forgery = Header.Write(new WireWriter(0), honest.Slot, default, edges).Position(previous);
        if (Random.Next(3) == 0)
            return forgery.Written.ToArray();
        ValidatorSet everyone = Cluster.Committee.Everyone;
        for (Round skipped = previous.Round + 1; skipped < honest.Slot.Round; skipped++)
            forgery.Bytes(CertificateOf(CertificateKind.Timeout, Statement.Timeout(skipped), everyone));
        if (previous.Round >= First && previous.Leaders < Cluster.Committee.Rules.LeadersPerRound)
        {
            forgery.Bytes(
                CertificateOf(CertificateKind.NoVote, Statement.Vote(previous.Round + 1, previous.Leaders, false), everyone));
        }

        return forgery.Written.ToArray();
    }

    private Slot LeaderSlot(Round round, int index) => new(round, Cluster.Schedule.Leader(round, index));
}

/// <summary>
/// Adds to its votes messages for rounds from just ahead to absurdly far, requests, and its own messages with bytes
/// changed.
/// </summary>
internal sealed class Flooder(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly TransactionSource _source = cluster.NewSource();

    public override void Intercept(Envelope envelope)
    {
        if (Random.Next(8) == 0 && envelope.Kind != MessageKind.Payload)
        {
            byte[] junk = envelope.Message[..Random.Next(envelope.Message.Length / 2, envelope.Message.Length + 1)];
            junk[Random.Next(junk.Length)] = (byte)Random.Next(4, 256);
            Send(envelope.To, junk);
        }
        if (Said(envelope) is not { Kind: Tag.Vote, Round: Round now })
            return;
        Round round = now + (1 + Random.NextInt64(1L << Random.Next(3, 41)));
        var slot = new Slot(round, Self.Id);
        _source.Submit();
        byte[] payload = _source.Take(1).Write(slot, Cluster.Options.TransactionBytes, out PayloadInfo info);
        byte[] reminder = CertificateOf(CertificateKind.Reminder, Statement.Vote(round, 0, false), ValidatorSet.Of(envelope.To));
        byte[][] flood =
        [
            Header.Write(new WireWriter(0), slot, info, [new Edge(new Slot(round - 1, envelope.To), default)]).Written.ToArray(),
            payload,
            Signed(Statement.Vote(round, 1, announces: false)),
            Signed(Statement.Echo(new Slot(round, envelope.To), default)),
            Signed(Statement.Timeout(round)),
            Signed(Statement.Checkpoint(round.Value, default)),
            CertificateOf(CertificateKind.Timeout, Statement.Timeout(round), Cluster.Committee.Everyone),
            new Status(round, Origin, 0).Write(new WireWriter(0)).Written.ToArray(),
            new Fetch(FetchKind.Payload, slot, default, round.Value).Write(new WireWriter(0)).ToArray(),
            new Gone(round.Value).Write(new WireWriter(0)).ToArray(),
            reminder,
            [.. reminder[..^Signature.Size], .. new byte[Signature.Size]],
            Fetch.Base().Write(new WireWriter(0)).ToArray(),
            Fetch.History(Random.Next(4), Random.Next(100)).Write(new WireWriter(0)).ToArray(),
        ];
        foreach (byte[] message in flood)
            Send(envelope.To, message);
    }
}
