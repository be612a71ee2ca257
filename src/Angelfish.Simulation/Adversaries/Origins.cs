namespace Angelfish.Simulation;

/// <summary>
/// Gives its parcels to the coming leaders alone, so that the others must fetch them. At other times it keeps them from just one
/// validator and sends no echoes, so that this one's is needed. All along it fills its account with parcels for later rounds.
/// </summary>
internal sealed class SelectiveOrigin(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private const int SparePerRound = 3;

    private readonly TransactionSource _source = cluster.NewSource();
    private long _number = 1L << 60;

    public override void Intercept(Envelope envelope)
    {
        if (Allies.Contains(envelope.To))
            return;
        if (Said(envelope) is { Kind: Tag.Echo } echo)
            envelope.IsDropped = StarvesOne(echo.Round);
        if (!PayloadPrefix.TryRead(envelope.Message, Cluster.Committee, out PayloadPrefix prefix) || prefix.Slot.Origin != Self.Id
            || !prefix.Slot.IsParcel)
        {
            return;
        }

        Round round = prefix.Slot.Round;
        bool leadsNext = envelope.To == Cluster.Schedule.Leader(round + 1, 0);
        envelope.IsDropped = !leadsNext && (!StarvesOne(round) || envelope.To == Honest[round.Value % Honest.Length].Id);
    }

    protected override void OnRound(Round round)
    {
        for (int i = 0; i < SparePerRound && Cluster.Committee.HasParcels; i++)
        {
            _source.Submit();
            var slot = Slot.OfParcel(round + Context.RoundsAhead - 2, Self.Id);
            byte[] parcel = _source.Take(1).Write(slot, Cluster.Options.TransactionBytes, out _, _number++);
            foreach (VirtualValidator peer in Honest.Skip(1))
                Send(peer.Id, parcel);
        }
    }

    private static bool StarvesOne(Round round) => round.Value / 48 % 2 == 1;
}

/// <summary>Asks each leader for every parcel that it lists, and echoes late or never, as if it lacked them.</summary>
internal sealed class FramingEchoer(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly Domain _domain = new(cluster.Committee.ChainId);

    public override void Intercept(Envelope envelope)
    {
        if (Said(envelope) is { Kind: Tag.Echo } echo)
            (envelope.Delay, envelope.IsDropped) = (2 * envelope.Delay, echo.Round.Value / 64 % 2 == 1);
    }

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (message[0] != (byte)MessageKind.Header || Allies.Contains(sender) || new Header(message).Slot.Author != sender)
            return;
        foreach (Label label in ListForger.LabelsOf(message))
            Send(sender, new Fetch(FetchKind.Parcel, label.Slot, _domain.NameOf(label)).Write(new WireWriter(0)).ToArray());
    }
}
