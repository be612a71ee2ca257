namespace Angelfish.Protocol;

/// <summary>Where a validator stands among the epochs. The default is what holds for one that has sent none.</summary>
/// <param name="Epoch">The epoch that it runs. It has output all commits before that one, or has passed over them.</param>
/// <param name="Handovers">How many it holds.</param>
/// <param name="Prepared">The id of the committee that its operator has given it, or zeros.</param>
/// <param name="CanSign">Not while it recovers, has stopped signing or is behind its peers' retention.</param>
internal readonly record struct Presence(long Epoch, long Handovers, Digest Prepared, bool CanSign, long OutputIndex)
{
    public static bool TryRead(ReadOnlySpan<byte> message, out Presence presence)
    {
        var reader = new WireReader(message[1..]);
        presence = new Presence(reader.Int64(), reader.Int64(), reader.Digest(), reader.Flag(), reader.Int64());
        return reader.IsDone && presence.Epoch <= presence.Handovers;
    }

    public bool DiffersOnlyInOutput(in Presence other) =>
        Epoch == other.Epoch && Handovers == other.Handovers && Prepared == other.Prepared && CanSign == other.CanSign;

    public ReadOnlySpan<byte> Write(WireWriter writer) =>
        writer.Begin(MessageKind.Presence).Int64(Epoch).Int64(Handovers).Digest(Prepared).Flag(CanSign)
            .Int64(OutputIndex).Written;
}
