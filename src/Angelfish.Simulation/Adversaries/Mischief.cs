namespace Angelfish.Simulation;

/// <summary>
/// Does a few well-formed things at random in each round, to some validators, with its allies' signatures and the honest ones
/// that it has seen: vertices with any edges and true proofs in any of its slots, certificates, statements and requests.
/// </summary>
internal sealed class Mischief(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly SeenShares _seen = new(cluster);
    private readonly TransactionSource _source = cluster.NewSource();

    private CommitteeRules Rules => Cluster.Committee.Rules;

    private VirtualValidator[] Signers => [.. Cluster.Validators.Where(validator => Allies.Contains(validator.Id))];

    public override void OnReceiving(ValidatorId sender, byte[] message) => _seen.Note(sender, message);

    protected override void OnRound(Round round)
    {
        for (int i = 0; i < 3; i++)
            Act(round, Round.Later(First, round + Random.Next(-Math.Min(Rules.GarbageDepth, 64) - 3, 4)));
    }

    private void Act(Round now, Round round)
    {
        var slot = new Slot(round, new ValidatorId(Random.Next(Cluster.Committee.Size)));
        (long index, var writer) = (Random.NextInt64(Cluster.Agreement.Log.Count + 5), new WireWriter(0));
        Statement echo = Cluster.HeaderOf(slot) is byte[] known ? EchoOf(known) : Statement.Echo(slot, default);
        switch (Random.Next(10))
        {
            case < 3:
                Propose(round);
                break;
            case < 5 when _seen.Statements.Count > 0:
                Statement seen = _seen.Statements[^(1 + Random.Next(Math.Min(150, _seen.Statements.Count)))];
                SendToSome(_seen.Aggregate(KindFor(seen), seen, Signers));
                break;
            case 5:
                SendToSome(Signed(Random.Pick(
                    Statement.Vote(now + Random.Next(3), Random.Next(Rules.LeadersPerRound + 1), Random.Next(2) == 0),
                    Statement.Timeout(now + Random.Next(2)), Statement.Checkpoint(index, default))));
                break;
            case 6:
                new Status(round, Origin, index, Random.Next(8) == 0).Write(writer);
                new RoundHoldings(round, false, default, default, default).Write(writer, Cluster.Committee);
                SendToSome(writer.Written.ToArray());
                break;
            case 7:
                var fetch = new Fetch((FetchKind)Random.Next(1, 7), slot, echo.Digest, index, 50 * Random.Next(3));

                // It may name a parcel, or a vertex as if that were one, or a parcel as if that were a header.
                if (Cluster.Committee.HasParcels && Random.Next(2) == 0 && index < Cluster.Agreement.Log.Count)
                {
                    OutputVertex entry = Random.Pick<OutputVertex>([.. Cluster.Agreement.Log[(int)index].Vertices]);
                    var asParcel = Slot.OfParcel(entry.Slot.Round, entry.Slot.Origin);
                    fetch = Random.Next(2) == 0
                        ? Fetch.OrderedHeader(index + 1, entry.Digest)
                        : new Fetch(FetchKind.Parcel, asParcel, entry.Digest, index + 1);
                }
                SendToSome(fetch.Write(writer).ToArray());
                break;
            case 8 when Random.Next(8) == 0:
                SendToSome(
                    [.. Random.Next(2) == 0 ? new Gone(index).Write(writer) : new HistoryBase(index, default).Write(writer)]);
                break;
            default:
                SendToSome(Unsigned(echo));
                break;
        }
    }

    private CertificateKind KindFor(in Statement statement) => statement.Kind switch
    {
        Tag.Echo => CertificateKind.Vertex,
        Tag.Timeout => CertificateKind.Timeout,
        Tag.Checkpoint => CertificateKind.Checkpoint,
        _ => Random.Pick(CertificateKind.NoVote, CertificateKind.Vote, CertificateKind.Commit),
    };

    private void Propose(Round round)
    {
        List<Slot> parents = [.. Enumerable.Range(0, Random.Next(3)).Select(
            _ => new Slot(round - Random.Next(1, Rules.GarbageDepth), new ValidatorId(Random.Next(Cluster.Committee.Size))))];
        byte[] proof = Leads(round) ? ProofFor(round, parents) : [];
        Edge[] edges =
        [
            .. parents.Distinct().OrderBy(slot => (slot.Round.Value, slot.Author.Value)).Select(Cluster.HeaderOf).OfType<byte[]>()
                .Select(EchoOf).Select(parent => new Edge(parent.Slot, parent.Digest)),
        ];
        _source.Submit();
        var slot = new Slot(round, Self.Id);
        byte[] payload = _source.Take(1).Write(slot, Cluster.Options.TransactionBytes, out PayloadInfo info);
        byte[] header =
            Header.Write(new WireWriter(0), slot, Random.Next(3) == 0 ? default : info, edges).Bytes(proof).Written.ToArray();
        SendToSome(header);
        SendToSome(payload);
        foreach (VirtualValidator ally in Signers)
            SendToSome(Random.Next(4) == 0 ? Unsigned(EchoOf(header)) : ally.Adversary?.Signed(EchoOf(header)), ally.Id);
    }

    /// <summary>Passes over as many leaders as the signatures at hand allow, or fewer.</summary>
    private byte[] ProofFor(Round round, List<Slot> parents)
    {
        (Round previous, byte[] certificates) = (round - 1, []);
        while (previous >= First && Random.Next(4) > 0
            && _seen.Aggregate(CertificateKind.Timeout, Statement.Timeout(previous), Signers) is byte[] timeouts)
        {
            (previous, certificates) = (previous - 1, [.. timeouts, .. certificates]);
        }

        int leaders = previous < First ? 0 : Random.Next(1, Rules.LeadersPerRound + 1);
        byte[]? noVotes = leaders > 0 && leaders < Rules.LeadersPerRound
            ? _seen.Aggregate(CertificateKind.NoVote, Statement.Vote(previous + 1, leaders, false), Signers)
            : null;
        parents.AddRange(
            Enumerable.Range(0, leaders).Select(index => new Slot(previous, Cluster.Schedule.Leader(previous, index))));
        return [.. new WireWriter(0).Position(new Position(previous, leaders)).Written, .. certificates, .. noVotes ?? []];
    }

    private void SendToSome(byte[]? message, ValidatorId? sender = null)
    {
        foreach (VirtualValidator peer in Honest)
        {
            if (message is not null && Random.Next(4) > 0)
                Cluster.Inject(sender ?? Self.Id, peer.Id, message);
        }
    }
}
