namespace Angelfish.Tests;

/// <summary>What scripts of committees with parcels share.</summary>
internal static class ParcelScripts
{
    public static readonly CommitteeRules WithParcels = new() { Version = 2 };

    /// <summary>Validator 3 never leads, so only others can order its parcels.</summary>
    public static (Script Script, VirtualValidator Origin) WithOrigin(
        CommitteeRules rules = null, ReplicaSettings settings = null)
    {
        var script = new Script(4, rules ?? WithParcels, settings, mayNotLead: 3);
        return (script, script.All[3]);
    }

    /// <summary>Starts all, and gives the origin one transaction in round 1, after that round's leader has proposed.</summary>
    public static void StartWithParcel(this Script script, VirtualValidator origin)
    {
        script.Start();
        script.Run(1);
        origin.Submit();
    }

    public static IEnumerable<OutputVertex> OrderedParcels(this Script script) =>
        script.Log.SelectMany(commit => commit.Vertices).Where(vertex => vertex.Slot.IsParcel);

    public static List<Label> ListOf(this Script script, long round) =>
        ListForger.LabelsOf(script.Cluster.HeaderOf(Script.SlotOf(script.Leader(round), round)));

    public static bool HasEchoed(this Script script, VirtualValidator validator, Slot slot) =>
        script.Promises(validator, Tag.Echo).Exists(echo => echo.Slot == slot);

    public static int ProposedTransactions(this VirtualValidator validator) =>
        Script.Proposals(validator).Sum(proposal => new Header(proposal.Header).Payload.Count);

    public static int LoggedParcelsOf(this VirtualValidator validator, VirtualValidator origin) => validator.Log.Records.Count(
        record => record.Kind == RecordKind.Payload
            && new Header(record.Bytes.AsSpan(PayloadInfo.Bytes)).Slot is { IsParcel: true } slot && slot.Origin == origin.Id);

    public static (Label Label, byte[] Message) MakeParcel(
        this Script script, VirtualValidator origin, long round, long number = 0, int bytes = 12)
    {
        var source = script.Cluster.NewSource();
        source.Submit();
        var slot = Slot.OfParcel(new Round(round), origin.Id);
        byte[] message = source.Take(1).Write(slot, bytes, out PayloadInfo info, number);
        return (new Label(slot, info, number), message);
    }

    /// <summary>Makes the packet list more, if it is that header, and drops its author's echo of the true one.</summary>
    public static void AddToList(this Packet packet, Slot slot, Func<IEnumerable<Label>> more)
    {
        packet.Drop(packet.IsEchoes && packet.Vertex == slot);
        if (packet.Kind != MessageKind.Header || packet.Vertex != slot)
            return;
        List<Label> labels = [.. ListForger.LabelsOf(packet.Message), .. more()];
        labels.Sort((left, right) => left.Compare(right));
        packet.Message = ListForger.WithList(packet.Message, labels);
    }
}
