namespace Angelfish.Simulation;

/// <summary>
/// Makes its peers work and hold things: statuses for old rounds, echoes for empty slots, headers whose edges do not exist,
/// payloads that it then disowns, and fetches of the longest header that it can make them keep.
/// </summary>
internal sealed class Greedy(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private const int FetchesAtOnce = 800;

    private readonly TransactionSource _source = cluster.NewSource();
    private Round _nextBurst = new(48);

    public override bool ProposesLoad => false;

    protected override void OnRound(Round round)
    {
        var writer = new WireWriter(0);
        Round old = Round.Later(First, round - Random.Next(Cluster.Committee.Rules.GarbageDepth));
        SendToHonest(new Status(old, Origin, 0).Write(writer).Written.ToArray());
        SendToHonest(new Fetch(FetchKind.Certification, new Slot(old, Anyone()), default).Write(writer).ToArray());
        SendToHonest(Unsigned(Statement.Echo(new Slot(round + Random.Next(Context.RoundsAhead), Anyone()), default)));

        var slot = new Slot(round + (Context.RoundsAhead / 2), Self.Id);
        if (!Leads(slot.Round))
        {
            _source.Submit();
            int bytes = Math.Min(Cluster.Committee.Rules.MaxPayloadBytes, 4096);
            SendToHonest(_source.Take(1).Write(slot, bytes, out _));
            var nowhere = new Edge(new Slot(slot.Round - 1, Anyone()), default);
            SendToHonest(Header.Write(writer, slot, default, [nowhere]).Written.ToArray());
        }

        if (round >= _nextBurst && Leads(round + 4))
            FetchLongHeader(round + 4);
    }

    private ValidatorId Anyone() => new(Random.Next(Cluster.Committee.Size));

    private void FetchLongHeader(Round round)
    {
        _nextBurst = round + 1024;
        WireWriter header = Header.Write(new WireWriter(0), new Slot(round, Self.Id), default, []).Position(Origin);
        for (Round skipped = First; skipped < round && header.Length < WireFormat.MaxControlMessageBytes; skipped++)
            header.Bytes(CertificateOf(CertificateKind.Timeout, Statement.Timeout(skipped), Cluster.Committee.Everyone));
        Statement echo = EchoOf(header.Written.ToArray());
        ValidatorId victim = Honest[Random.Next(Honest.Length)].Id;
        Send(victim, header.Written.ToArray());
        byte[] fetch = new Fetch(FetchKind.Header, echo.Slot, echo.Digest).Write(new WireWriter(0)).ToArray();
        for (int i = 0; i < FetchesAtOnce; i++)
            Send(victim, fetch);
    }
}

/// <summary>Passes on honest payloads ahead of their authors, and sends again what it has been sent, recent or old.</summary>
internal sealed class Replayer(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly List<byte[]> _seen = [];

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        // Another's share under our name would only get us ignored.
        if (Allies.Contains(sender) || (MessageKind)message[0] is MessageKind.Share or MessageKind.LightEcho)
            return;
        _seen.Add(message);
        if (message[0] == (byte)MessageKind.Payload)
            Cluster.Inject(Self.Id, Honest[Random.Next(Honest.Length)].Id, message, delay: TimeSpan.Zero);
    }

    public override void Intercept(Envelope envelope)
    {
        if (envelope.To == Honest[0].Id)
            _seen.Add(envelope.Message);
    }

    protected override void OnRound(Round round)
    {
        for (int i = 0; i < 4 && _seen.Count > 0; i++)
            SendToHonest(_seen[^(1 + Random.Next(Math.Min(_seen.Count, i == 0 ? int.MaxValue : 50)))]);
    }
}
