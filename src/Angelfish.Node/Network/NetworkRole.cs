namespace Angelfish.Node;

/// <summary>Runs the links. It hashes each payload as it arrives, while the bytes are still in the cache.</summary>
internal sealed class NetworkRole : IRole, ILinkListener, IDisposable
{
    private static readonly TimeSpan CongestionPoll = TimeSpan.FromMilliseconds(1);

    private readonly Wiring _wiring;
    private readonly Committee _committee;

    public NetworkRole(Wiring wiring, Committee committee, TransportOptions options, Logger logger)
    {
        (_wiring, _committee) = (wiring, committee);
        Transport = Transports.Create(options, wiring.Network, wiring.Pool, logger, this);
    }

    public ITransport Transport { get; }

    public TimeSpan Run(TimeSpan now)
    {
        SendAll(_wiring.Outgoing);
        SendAll(_wiring.OutgoingFromDisk);
        Transport.IsPaused = _wiring.IsCongested;
        return Clock.Earlier(Transport.Run(now), Transport.IsPaused ? now + CongestionPoll : Clock.Never);
    }

    public void OnLinkUp(int peer) => _wiring.LinkEvents.Post(new LinkEvent(LinkEventKind.Up, new ValidatorId(peer)));

    public void OnLinkDown(int peer) => _wiring.LinkEvents.Post(new LinkEvent(LinkEventKind.Down, new ValidatorId(peer)));

    public void OnFrame(int peer, Lane lane, PooledBuffer body)
    {
        (Slot slot, PayloadInfo info) = (default, default);
        LinkEventKind kind = lane == Lane.Control ? LinkEventKind.Message
            : PayloadCoder.TryInspect(body.Span, _committee, _wiring.Pool, out slot, out info) ? LinkEventKind.Payload
            : LinkEventKind.Malformed;
        _wiring.AddInboundBytes(body.Length);
        _wiring.LinkEvents.Post(new LinkEvent(kind, new ValidatorId(peer), body, slot, info));
    }

    public void Dispose() => Transport.Dispose();

    private void SendAll(Mailbox<Outgoing> mailbox)
    {
        while (mailbox.TryTake(out Outgoing outgoing))
        {
            Lane lane = Frame.Body(outgoing.Frame)[0] == (byte)MessageKind.Payload ? Lane.Bulk : Lane.Control;
            foreach (ValidatorId peer in outgoing.Recipients)
                Transport.Send(peer.Value, lane, outgoing.Frame);
            outgoing.Frame.Release();
        }
    }
}
