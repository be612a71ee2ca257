namespace Angelfish.Tests;

/// <summary>A message on its way, in the words that scripts use.</summary>
internal sealed class Packet
{
    private readonly Envelope _envelope;

    public Packet(VirtualCluster cluster, Envelope envelope)
    {
        (_envelope, From, To) = (envelope, cluster.Machines[envelope.From.Value], cluster.Machines[envelope.To.Value]);
        var committee = cluster.Epochs[(int)Epoch].Committee;
        var certificate = new Certificate(committee);
        bool isShare = Kind is MessageKind.Share or MessageKind.LightEcho;
        if (isShare && Share.TryRead(envelope.Message, committee, out var share))
            Statement = share.Statement;
        else if (certificate.TryRead(envelope.Message))
            Statement = certificate.Statement;
    }

    public VirtualValidator From { get; }

    public VirtualValidator To { get; }

    public long Epoch => _envelope.Epoch;

    public MessageKind Kind => _envelope.Kind;

    public byte[] Message
    {
        get => _envelope.Message;
        set => _envelope.Message = value;
    }

    /// <summary>Of a share, or the first of a certificate.</summary>
    public Statement? Statement { get; }

    /// <summary>The vertex that a header, payload, parcel, echo or vertex certificate is about.</summary>
    public Slot? Vertex => Kind is MessageKind.Header or MessageKind.Payload ? new Header(_envelope.Message).Slot
        : Statement?.Kind == Tag.Echo ? Statement.Value.Slot
        : null;

    public bool IsUnsigned => Kind == MessageKind.LightEcho && _envelope.Message.Length < Signature.Size;

    public bool IsParcel => Vertex is { IsParcel: true };

    public bool IsEchoes => Statement?.Kind == Tag.Echo;

    public bool IsTimeouts => Statement?.Kind == Tag.Timeout;

    public bool IsApproval => Statement?.Kind == Tag.Approve;

    /// <summary>A share of an epoch's end, or the handover.</summary>
    public bool IsEnd => Statement?.Kind == Tag.End || Kind == MessageKind.Handover;

    public bool IsVotes(params long[] rounds) =>
        Statement?.Kind == Tag.Vote && (rounds.Length == 0 || rounds.Contains(Statement.Value.Round.Value));

    public void Drop(bool condition = true) => _envelope.IsDropped |= condition;

    public void Delay(double milliseconds) => _envelope.Delay = TimeSpan.FromMilliseconds(milliseconds);

    public void SpoilSignature() => _envelope.Message = [.. _envelope.Message[..^Signature.Size], .. Golden.Signature];
}
