namespace Angelfish.Simulation;

/// <summary>As main leader it sends another list than its state machine has made, and echoes that.</summary>
internal abstract class ListForger(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly Dictionary<Slot, byte[]> _forgeries = [];

    public static List<Label> LabelsOf(byte[] header)
    {
        List<Label> labels = [];
        for (LabelList list = new Header(header).Labels; labels.Count < list.Count;)
            labels.Add(list[labels.Count]);
        return labels;
    }

    /// <summary>A main leader's header with these labels, in the order in which they are given.</summary>
    public static byte[] WithList(byte[] message, IReadOnlyList<Label> labels)
    {
        var header = new Header(message);
        WireWriter writer = new WireWriter(0).Bytes(message.AsSpan(0, header.ProofAt + Header.PositionBytes));
        LabelList.Begin(writer, labels.Count);
        foreach (Label label in labels)
            label.Write(writer);
        return writer.Bytes(header.AfterList).Written.ToArray();
    }

    public override void Intercept(Envelope envelope)
    {
        if (IsOwnHeader(envelope) && new Header(envelope.Message).Slot is var slot && Leads(slot.Round))
        {
            if (!_forgeries.TryGetValue(slot, out byte[]? forgery))
            {
                List<Label> labels = [.. Forge(slot.Round, LabelsOf(envelope.Message)).Distinct()];
                labels.Sort((left, right) => left.Compare(right));
                _forgeries[slot] = forgery = WithList(envelope.Message, [.. labels.Take(Cluster.Committee.MostLabels)]);
            }
            envelope.Message = forgery;
        }
        else if (Said(envelope) is { Kind: Tag.Echo } echo && _forgeries.TryGetValue(echo.Slot, out byte[]? forgery))
        {
            envelope.Message = envelope.Message.Length < Signature.Size ? Unsigned(EchoOf(forgery)) : Signed(EchoOf(forgery));
        }
    }

    protected abstract IEnumerable<Label> Forge(Round round, List<Label> honest);
}

/// <summary>Leaves out every honest origin, or one of them, or all that is not in its last round.</summary>
internal sealed class CensoringLeader(VirtualCluster cluster, VirtualValidator self) : ListForger(cluster, self)
{
    protected override IEnumerable<Label> Forge(Round round, List<Label> honest) => (round.Value / 32 % 3) switch
    {
        0 => honest.Where(label => Allies.Contains(label.Slot.Origin)),
        1 => honest.Where(label => label.Slot.Origin != Honest[0].Id),
        _ => honest.Where(label => label.Slot.Round + Cluster.Committee.ParcelRounds == round),
    };
}

/// <summary>
/// Lists parcels that it has made up in honest names, under numbers that those have used or are about to, and hands them out
/// early, on request or never. It also lists again what other leaders have listed.
/// </summary>
internal sealed class InventedLabels(VirtualCluster cluster, VirtualValidator self) : ListForger(cluster, self)
{
    private readonly TransactionSource _source = cluster.NewSource();
    private readonly Dictionary<Digest, byte[]> _invented = [];
    private readonly Dictionary<ValidatorId, long> _numbers = [];

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (PayloadPrefix.TryRead(message, Cluster.Committee, out PayloadPrefix prefix) && prefix.Slot.IsParcel)
            _numbers[prefix.Slot.Origin] = prefix.Number;
        if (message[0] == (byte)MessageKind.Fetch && Fetch.TryRead(message, Cluster.Committee, out Fetch fetch)
            && _invented.TryGetValue(fetch.Digest, out byte[]? parcel) && Random.Next(8) > 0)
        {
            Send(sender, parcel);
        }
    }

    protected override IEnumerable<Label> Forge(Round round, List<Label> honest)
    {
        List<Label> labels = [.. honest.Skip(Random.Next(2))];
        if (Random.Next(3) > 0)
            return [.. labels, Invent(round)];

        // Those of the round before are in the chain, and not yet ordered. Older ones are ordered, or were skipped.
        Round earlier = round - Random.Pick(1, Random.Next(1, Cluster.Committee.ParcelRounds + 2));
        byte[]? other = earlier >= First ? Cluster.HeaderOf(new Slot(earlier, Cluster.Schedule.Leader(earlier, 0))) : null;
        return [.. labels, .. other is null ? [] : LabelsOf(other).TakeLast(1)];
    }

    private Label Invent(Round round)
    {
        ValidatorId origin = Random.Pick<VirtualValidator>(Honest).Id;
        var slot = Slot.OfParcel(Round.Later(First, round - Random.Next(Cluster.Committee.ParcelRounds + 1)), origin);
        long number = _numbers.GetValueOrDefault(origin) + Random.Next(3);
        _source.Submit();
        byte[] parcel = _source.Take(1).Write(slot, Cluster.Options.TransactionBytes, out PayloadInfo info, number);
        var label = new Label(slot, info, number);
        int way = Random.Next(8);
        if (way > 0)
            _invented[new Domain(Cluster.Committee.ChainId).NameOf(label)] = parcel;
        if (way > 4)
            Cluster.Time.After(default, () => SendToHonest(parcel));
        return label;
    }
}
