using System.Text.Json;

namespace Angelfish.Config;

/// <summary>What a later committee's file has of the epochs before it, so that a newcomer needs no other file.</summary>
/// <param name="Lineage">It reaches that epoch if the committee is certified, and else the one before.</param>
internal sealed record Past(CommitteeFile First, Lineage Lineage, long Epoch)
{
    /// <summary>Null for the file of a first committee.</summary>
    public static Past? Read(ConfigObject file)
    {
        if (file.Optional("epoch", text => Values.Count(text), 0) is not (> 0 and int epoch))
            return null;
        var first = CommitteeFile.Read(file.Inner("first", CommitteeRules.LatestVersion));
        byte[][] handovers = file.RequiredList("handovers", text => Values.Hex(text));
        if (first.Committee.Epoch > 0 || epoch - handovers.Length is not (0 or 1))
            throw file.Error($"epoch {epoch} needs the first committee, and {epoch - 1} or {epoch} handovers");
        var lineage = new Lineage(first.Committee);
        try
        {
            Array.ForEach(handovers, handover => lineage.Add(handover));
        }
        catch (InvalidDataException error)
        {
            throw file.Error($"\"handovers\": {error.Message}");
        }

        foreach ((string key, Digest id) in Ids(lineage, epoch))
        {
            if (file.Required(key, text => Digest.Read(Values.Hex(text, Digest.Size))) != id)
                throw file.Error($"\"{key}\" does not match \"first\" and \"handovers\"; make the file again");
        }

        return new Past(first, lineage, epoch);
    }

    public void Write(Utf8JsonWriter json)
    {
        json.WriteNumber("epoch", Epoch);
        foreach ((string key, Digest id) in Ids(Lineage, Epoch))
            json.WriteString(key, id.ToString());
        json.WriteStartObject("first");
        First.WriteProperties(json);
        json.WriteEndObject();
        json.WriteStartArray("handovers");
        for (int epoch = 0; Lineage.EndOf(epoch) is Handover end; epoch++)
            json.WriteStringValue(Convert.ToHexStringLower(end.Message));
        json.WriteEndArray();
    }

    private static (string, Digest)[] Ids(Lineage lineage, long epoch) =>
        [("chain_id", lineage[0].ChainId), ("previous_epoch_id", lineage[epoch - 1].EpochId)];
}
