namespace Angelfish.Fuzz;

/// <summary>
/// One message without a replica, which runs far faster than <see cref="MessageTarget"/>. Whatever is read must
/// be written back byte for byte, so that no message has two encodings.
/// </summary>
internal sealed class EncodingTarget : Target
{
    private readonly List<Envelope> _sent = [];
    private readonly VirtualCluster _cluster;
    private readonly Rewriter _rewriter;

    public EncodingTarget()
    {
        _cluster = World.StartAndChange(_sent.Add);
        _rewriter = new Rewriter(_cluster.Committee);
    }

    public override IEnumerable<byte[]> Seeds() =>
        _sent.Where(each => each.Kind != MessageKind.Payload && each.Epoch == 0).Select(each => each.Message)
            .Concat(MessageTarget.Requests(_cluster)).DistinctBy(MessageTarget.Shape);

    protected override bool Run(Input input)
    {
        byte[] message = input.Rest();
        ReadOnlySpan<byte> written = message.Length == 0 ? [] : _rewriter.Rewrite(message);
        Require(written.IsEmpty || written.SequenceEqual(message), "it is written back as other bytes");
        return !written.IsEmpty;
    }
}
