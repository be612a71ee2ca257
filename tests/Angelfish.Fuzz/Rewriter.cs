namespace Angelfish.Fuzz;

/// <summary>Reads a message of the control stream, and writes what it has read.</summary>
internal sealed class Rewriter(Committee committee)
{
    private readonly WireWriter _writer = new(0);
    private readonly HeaderRules _rules = new(committee, new Schedule(committee));

    /// <summary>Empty if the message is refused. It is valid until the next call.</summary>
    public ReadOnlySpan<byte> Rewrite(byte[] message)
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
            case MessageKind.Presence when Presence.TryRead(message, out Presence presence):
                return presence.Write(_writer);
            case MessageKind.Handover when HandoverMessage.TryRead(message, out HandoverMessage handover):
                return Rewrite(handover);
            default:
                return [];
        }
    }

    /// <summary>A validator parses the committee only under a good certificate. Here any is parsed.</summary>
    private ReadOnlySpan<byte> Rewrite(HandoverMessage handover)
    {
        try
        {
            ReadOnlySpan<byte> next = CommitteeEncoding.Read(handover.NextCommittee).Encoded;
            var certificate = new Certificate(committee);
            return certificate.TryRead(handover.Certificate, CertificateKind.End)
                ? new HandoverMessage(handover.Epoch, handover.Last, next, certificate.Write(new WireWriter(0))).Write(_writer)
                : [];
        }
        catch (InvalidDataException)
        {
            return [];
        }
    }
}
