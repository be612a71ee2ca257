namespace Angelfish.Node;

/// <summary>Follows the committee through a log that is read record by record, and checks each handover's signature.</summary>
internal sealed class LogEpochs(Committee first)
{
    public CertifiedLineage Certified { get; } = new(first);

    /// <summary>That of the last record.</summary>
    public Committee Committee { get; private set; } = first;

    /// <summary>The end of that committee's epoch, if the log has shown it.</summary>
    public Handover? End => Certified.Lineage.EndOf(Committee.Epoch);

    /// <exception cref="InvalidDataException">The record has a handover that does not verify.</exception>
    public void Pass(RecordKind kind, ReadOnlySpan<byte> body)
    {
        var reader = new WireReader(body);
        if (kind == RecordKind.Handover)
            Add(body);
        if (kind != RecordKind.Snapshot || SnapshotMark.Read(ref reader).Epoch is not EpochMark mark)
            return;
        for (int count = reader.Count(); count > 0; count--)
            Add(reader.Sized());
        Committee = mark.Number <= Certified.Lineage.Count
            ? Certified.Lineage[mark.Number]
            : throw new InvalidDataException($"a snapshot of epoch {mark.Number} lacks the committee");
    }

    private void Add(ReadOnlySpan<byte> handover)
    {
        if (Certified.TryAdd(handover) is null)
            throw new InvalidDataException("a handover does not verify");
    }
}
