namespace Angelfish.Fuzz;

/// <summary>
/// One message without a replica, which runs far faster than <see cref="MessageTarget"/>. Whatever is read must
/// be written back byte for byte, so that no message has two encodings.
/// </summary>
internal sealed class EncodingTarget : Target
{
    private readonly WireWriter _writer = new(0);
    private readonly List<Envelope> _sent = [];
    private readonly VirtualCluster _cluster;
    private readonly HeaderRules _rules;

    public EncodingTarget()
    {
        _cluster = World.Start(_sent.Add);
        _rules = new HeaderRules(_cluster.Committee, _cluster.Schedule);
    }

    public override IEnumerable<byte[]> Seeds() =>
        _sent.Where(each => each.Kind != MessageKind.Payload).Select(each => each.Message)
            .Concat(MessageTarget.Requests(_cluster)).DistinctBy(MessageTarget.Shape);

    protected override bool Run(Input input)
    {
        byte[] message = input.Rest();
        ReadOnlySpan<byte> written = message.Length == 0 ? [] : Rewrite(message, _cluster.Committee);
        Require(written.IsEmpty || written.SequenceEqual(message), "it is written back as other bytes");
        return !written.IsEmpty;
    }

    private ReadOnlySpan<byte> Rewrite(byte[] message, Committee committee)
    {
        List<RoundHoldings> rounds = [];
        switch ((MessageKind)message[0])
        {
            // A light echo may spell out that it has no signature.
            case MessageKind.LightEcho when Share.TryRead(message, committee, out Share echo):
                return message.Length > 1 + Statement.MaxBytes && !echo.IsSigned ? message : echo.Write(_writer, isLight: true);
            case MessageKind.Share when Share.TryRead(message, committee, out Share share):
                return share.Write(_writer);
            case MessageKind.Header when new Header(message) is var header && _rules.IsWellFormed(header):
                var edges = new Edge[header.EdgeCount];
                for (int i = 0; i < edges.Length; i++)
                    edges[i] = new Edge(header.EdgeSlot(i), header.EdgeDigest(i));
                return Header.Write(_writer, header.Slot, header.Payload, edges).Bytes(message.AsSpan(header.ProofAt)).Written;
            case MessageKind.Certificate when new Certificate(committee) is var certificate && certificate.TryRead(message):
                return certificate.Write(_writer);
            case MessageKind.Status when Status.TryRead(message, committee, out Status status, rounds):
                status.Write(_writer);
                rounds.ForEach(round => round.Write(_writer, committee));
                return _writer.Written;
            case MessageKind.Fetch when Fetch.TryRead(message, committee, out Fetch fetch):
                return fetch.Write(_writer);
            case MessageKind.History when History.TryRead(message, out History history):
                return history.Write(_writer);
            case MessageKind.Gone when Gone.TryRead(message, out Gone gone):
                return gone.Write(_writer);
            case MessageKind.Base when HistoryBase.TryRead(message, out HistoryBase start):
                return start.Write(_writer);
            default:
                return [];
        }
    }
}
