namespace Angelfish.Node;

/// <summary>Runs one loop's links. It hashes each payload as it arrives, while the bytes are still in the cache.</summary>
internal sealed class NetworkRole(Wiring wiring, NetworkRings rings, Committee committee, Logger logger) : IRole, ILinkListener
{
    private static readonly TimeSpan CongestionPoll = TimeSpan.FromMilliseconds(1);

    private readonly Throttle[] _warnings = new Throttle[committee.Size];

    private ITransport Transport { get => field ?? throw new InvalidOperationException("It is not connected."); set; }

    private Pinger Pinger { get => field ?? throw new InvalidOperationException("It is not connected."); set; }

    /// <summary>Before its loop starts.</summary>
    public void Connect(ITransport transport, Pinger pinger) => (Transport, Pinger) = (transport, pinger);

    public TimeSpan Run(TimeSpan now)
    {
        SendAll(rings.Outgoing);
        SendAll(rings.OutgoingFromDisk);
        Transport.IsPaused = wiring.IsCongested;
        TimeSpan next = Clock.Earlier(Pinger.Run(now), Transport.Run(now));
        return Clock.Earlier(next, Transport.IsPaused ? now + CongestionPoll : Clock.Never);
    }

    public void OnLinkUp(int peer)
    {
        AccountOf(peer).Traffic.Charge(Prices.NewLink, Clock.Now);
        rings.Events.Post(new LinkEvent(LinkEventKind.Up, new ValidatorId(peer)));
        Pinger.OnLinkUp(peer);
    }

    public void OnLinkDown(int peer) => rings.Events.Post(new LinkEvent(LinkEventKind.Down, new ValidatorId(peer)));

    public TimeSpan ThrottledUntil(int peer) => AccountOf(peer).ThrottledUntil;

    public void OnFrame(int peer, Lane lane, PooledBuffer body)
    {
        if (!Admit(peer, lane, body.Span) || (lane == Lane.Control && Pinger.TryTake(peer, body.Span)))
        {
            body.Release();
            return;
        }

        (Slot slot, PayloadInfo info) = (default, default);
        LinkEventKind kind = lane == Lane.Control ? LinkEventKind.Message
            : PayloadCoder.TryInspect(body.Span, committee, wiring.Pool, out slot, out info) ? LinkEventKind.Payload
            : LinkEventKind.Malformed;
        if (kind == LinkEventKind.Malformed)
        {
            AccountOf(peer).Traffic.Charge(
                Prices.Malformed + Prices.Bytes(Math.Max(body.Length, committee.Rules.MaxPayloadBytes)), Clock.Now);
        }

        // Many small frames that unpack to huge payloads could else all be opened before consensus has seen the first.
        if (info.Size > 16L * body.Length)
            AccountOf(peer).Traffic.Charge(Prices.Bytes(info.Size) / 64, Clock.Now);
        wiring.AddInboundBytes(body.Length);
        rings.Events.Post(new LinkEvent(kind, new ValidatorId(peer), body, slot, info));
    }

    private Account AccountOf(int peer) => wiring.Accounts[new ValidatorId(peer)];

    private bool Admit(int peer, Lane lane, ReadOnlySpan<byte> message)
    {
        TimeSpan now = Clock.Now;
        if (AccountOf(peer).TryAdmit(message.Length, isPayload: lane != Lane.Control, now))
            return true;
        if (_warnings[peer].Allows(now))
        {
            logger.Warn(
                $"validator {peer} is over its budget of messages and bytes; what it sends is dropped for now");
        }

        return false;
    }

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
