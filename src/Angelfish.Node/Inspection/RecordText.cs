namespace Angelfish.Node;

/// <summary>Puts records into words. Nothing that a client sent is among them.</summary>
internal sealed class RecordText(Committee committee)
{
    private readonly Certificate _certificate = new(committee);
    private readonly Domain _domain = new(committee.ChainId);
    private readonly HeaderRules _rules = new(committee, new Schedule(committee));
    private readonly List<OutputVertex> _vertices = [];

    public static string Of(in Statement statement) => statement.Kind switch
    {
        Tag.Vote =>
            $"vote in round {statement.Round} for {statement.Support} leaders{(statement.Announces ? ", with a vertex" : "")}",
        Tag.Echo => $"echo of {statement.Slot}, digest {statement.Digest}",
        Tag.Timeout => $"timeout in round {statement.Round}",
        Tag.Approve => $"approval of epoch {statement.Digest} in window {statement.Window}",
        Tag.End => $"end of the epoch at commit {statement.CommitIndex}, digest {statement.Digest}",
        _ => $"checkpoint at commit {statement.CommitIndex}, chain hash {statement.Digest}",
    };

    public static string Of(Certificate certificate)
    {
        List<string> groups = [];
        foreach ((Statement statement, ValidatorSet signers) in certificate.Groups)
        {
            List<ValidatorId> ids = [.. signers];
            groups.Add($"{Of(statement)}, signed by {string.Join(' ', ids)}");
        }

        return $"{certificate.Kind.ToString().ToLowerInvariant()} certificate: {string.Join("; ", groups)}";
    }

    public string Of(RecordKind kind, ReadOnlySpan<byte> body)
    {
        var reader = new WireReader(body);
        ReadOnlySpan<byte> message = body[Math.Min(body.Length, Records.MessageAt(kind))..];
        switch (kind)
        {
            case RecordKind.Promise or RecordKind.Unanimous or RecordKind.Committed:
                return Of(Statement.Read(ref reader, committee));
            case RecordKind.Message or RecordKind.Proposal
                when message is [(byte)MessageKind.Header, ..] && _rules.IsWellFormed(new Header(message)):
                var header = new Header(message);
                return $"header of {header.Slot}, {header.EdgeCount} edges, {header.Payload.Count} transactions, " +
                    $"{Parcels(header.Labels.Count)}digest {_domain.DigestOf(header)}";
            case RecordKind.Message or RecordKind.Checkpoint when _certificate.TryRead(message):
                return Of(_certificate);
            case RecordKind.Payload when PayloadPrefix.TryRead(message, committee, out PayloadPrefix prefix):
                PayloadInfo info = PayloadInfo.Read(body);
                string size = $"{info.Count} transactions in {info.Size} bytes";
                return prefix.Slot.IsParcel
                    ? $"parcel of {prefix.Slot}, {size}, name {_domain.NameOf(new Label(prefix.Slot, info, prefix.Number))}"
                    : $"payload of {prefix.Slot}, {size}, digest {info.Digest}";
            case RecordKind.Commit or RecordKind.Output or RecordKind.Skipped or RecordKind.Resume:
                OutputRecord commit = OutputRecord.Read(body, _vertices);
                int parcels = _vertices.Count(vertex => vertex.Slot.IsParcel);
                return $"commit {commit.Index}, led by {commit.Leader}, {_vertices.Count - parcels} vertices, " +
                    $"{Parcels(parcels)}{commit.TotalTransactions} transactions so far, chain hash {commit.ChainHash}";
            case RecordKind.Snapshot:
                SnapshotMark mark = SnapshotMark.Read(ref reader);
                return $"the state at commit {mark.CommitIndex}, with output to commit {mark.OutputIndex}";
            case RecordKind.Abstain:
                var abstention = new Abstention();
                abstention.Load(ref reader);
                return abstention.IsStopped ? $"stopped signing, on an unknown signature for round {abstention.Cause}"
                    : abstention.IsTotal ? "a recovery begins"
                    : $"signing again above round {abstention.Through}";
            case RecordKind.Handover when HandoverMessage.TryRead(body, out HandoverMessage handover):
                return $"epoch {handover.Epoch} ends with commit {handover.Last.Index}, " +
                    $"and the next has id {Digest.Of(handover.NextCommittee)}";
            case RecordKind.Stop:
                return "a clean stop";
            default:
                throw new InvalidDataException($"a record of kind {(int)kind} is not understood");
        }
    }

    private static string Parcels(int count) => count > 0 ? $"{count} parcels, " : "";
}
