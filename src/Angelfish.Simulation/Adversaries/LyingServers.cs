namespace Angelfish.Simulation;

/// <summary>
/// Answers a validator that catches up with a commit of its own making, under a certificate of another kind whose signatures
/// are good: its own, twice over.
/// </summary>
internal sealed class WrongKinds(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly TransactionSource _source = cluster.NewSource();
    private readonly Dictionary<Digest, byte[][]> _madeUp = [];

    public override void Intercept(Envelope envelope) => envelope.IsDropped = envelope.Kind == MessageKind.History;

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (message[0] != (byte)MessageKind.Fetch || !Fetch.TryRead(message, Cluster.Committee, out Fetch fetch))
            return;
        if (fetch is { Kind: FetchKind.History, Offset: 0, CommitIndex: > 0 } && fetch.CommitIndex <= Cluster.Agreement.Log.Count)
            Send(sender, MakeUpHistory(fetch.CommitIndex));
        foreach (byte[] part in _madeUp.GetValueOrDefault(fetch.Digest, []))
            Send(sender, part);
    }

    private byte[] MakeUpHistory(long index)
    {
        VirtualCommit real = Cluster.Agreement.Log[(int)index - 1];
        var slot = new Slot(real.Record.Leader.Round + 2, Cluster.Schedule.Leader(real.Record.Leader.Round + 2, 0));
        _source.Submit();
        byte[] payload = _source.Take(1).Write(slot, Cluster.Options.TransactionBytes, out PayloadInfo info);
        byte[] header = Header.Write(new WireWriter(0), slot, info, []).Position(default).Written.ToArray();
        Digest digest = EchoOf(header).Digest;
        _madeUp[digest] = [header, payload];

        long before = real.Record.TotalTransactions - real.Vertices.Sum(vertex => vertex.Count);
        ReadOnlySpan<byte> record =
            new CommitRecord(index, slot, before + 1).Write(new WireWriter(0), [new(slot, digest, default, default)]);
        Digest chainHash = new Domain(Cluster.Committee.ChainId).NextChainHash(real.Record.PreviousHash, record);
        Statement[] statements = [Statement.Checkpoint(index, chainHash), Statement.Timeout(slot.Round)];
        var check = new SignatureCheck(Cluster.Committee);
        check.Certificate.Reset(Random.Next(4) > 0 ? CertificateKind.Evidence : (CertificateKind)Random.Next(1, 9));
        foreach (Statement statement in statements.Take(check.Certificate.Kind == CertificateKind.Evidence ? 2 : 1))
        {
            check.Certificate.Add(statement, ValidatorSet.Of(Self.Id));
            check.Shares.Add(Self.Signer.Sign(statement));
        }

        Self.Signer.Answer(check);
        return new History(index, 0, check.Certificate.Write(new WireWriter(0)), new WireWriter(0).Sized(record).Written)
            .Write(new WireWriter(0)).ToArray();
    }
}

/// <summary>
/// Keeps its payloads from one validator in turn, and lies to all who ask: it is silent or late, says that all is gone, or
/// streams commit records that never end. Its statuses say that it abstains, or stands anywhere.
/// </summary>
internal sealed class LyingServer(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    public override void Intercept(Envelope envelope)
    {
        Slot? slot = envelope.Kind is MessageKind.Header or MessageKind.Payload ? new Header(envelope.Message).Slot : null;
        if (slot?.Author == Self.Id)
        {
            envelope.IsDropped = envelope.Kind == MessageKind.Payload
                && envelope.To == Honest[slot.Value.Round.Value % Honest.Length].Id;
        }
        else if (slot is not null || envelope.Kind is MessageKind.History or MessageKind.Base or MessageKind.Certificate)
        {
            envelope.IsDropped = Random.Next(2) == 0;
            envelope.Delay *= Random.Next(1, 6);
        }
    }

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (message[0] != (byte)MessageKind.Fetch || !Fetch.TryRead(message, Cluster.Committee, out Fetch fetch))
            return;
        var writer = new WireWriter(0);
        Send(sender, (fetch.Kind switch
        {
            FetchKind.History when Random.Next(8) > 0 =>
                new History(fetch.CommitIndex, fetch.Offset, [], [1, 0, 0, 0, 7]).Write(writer),
            FetchKind.Base => new HistoryBase(Random.Next(Cluster.Agreement.Log.Count + 1), default).Write(writer),
            _ => new Gone(Random.Pick(fetch.CommitIndex, 1L << 60)).Write(writer),
        }).ToArray());
    }

    protected override void OnRound(Round round)
    {
        if (round.Value % 16 == 0)
        {
            var claimed = new Round(1 + Random.NextInt64(round.Value + 20));
            SendToHonest(new Status(claimed, Origin, 0, Random.Next(4) == 0).Write(new WireWriter(0)).Written.ToArray());
        }
    }
}
