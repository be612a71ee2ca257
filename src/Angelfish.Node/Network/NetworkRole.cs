namespace Angelfish.Node;

/// <summary>Runs one loop's links. It hashes each payload as it arrives, while the bytes are still in the cache.</summary>
internal sealed class NetworkRole(Wiring wiring, NetworkRings rings, Logger logger) : IRole, ILinkListener
{
    private static readonly TimeSpan CongestionPoll = TimeSpan.FromMilliseconds(1);

    private readonly Throttle[] _warnings = new Throttle[ValidatorSet.Capacity];
    private EpochMarks[] _epochs = [];
    private LinkPlan? _plan;
    private (ITransport Transport, Pinger Pinger)? _links;

    private LinkPlan Plan => _plan ?? throw new InvalidOperationException("It has no plan.");

    /// <summary>
    /// Like the next two, it is for while no loop runs. What has come over a link that is kept, and that consensus has not taken
    /// yet, moves to its sender's new seat and is read by the new rules.
    /// </summary>
    public void Adopt(LinkPlan plan, bool keepsLinks)
    {
        (LinkPlan old, EpochMarks[] epochs) = (_plan ?? plan, new EpochMarks[plan.Seats.Length]);
        int[] numbers = keepsLinks ? old.NumbersIn(plan) : [.. old.Seats.Select(_ => -1)];
        foreach ((int before, int peer) in numbers.Index().Where(each => each.Item >= 0))
            epochs[peer] = _epochs[before];
        (_plan, _epochs) = (plan, epochs);
        for (int left = rings.Events.Count; left > 0 && rings.Events.TryTake(out LinkEvent link); left--)
        {
            int peer = numbers[old.PeerOf(link.Peer)];
            bool isPayload = link.Kind is LinkEventKind.Payload or LinkEventKind.Unopened or LinkEventKind.Malformed;
            if (peer < 0)
                wiring.Release(link);
            else if (isPayload && old.Committee != plan.Committee)
                rings.Events.Post(Inspect(peer, link.Body, link.Epoch));
            else
                rings.Events.Post(link with { Peer = plan.Seats[peer] });
        }
    }

    public void Connect(ITransport transport, Pinger pinger) => _links = (transport, pinger);

    public void Disconnect() => _links = null;

    public TimeSpan Run(TimeSpan now)
    {
        if (_links is not (ITransport transport, Pinger pinger))
            return Clock.Never;
        SendAll(rings.Outgoing, transport);
        SendAll(rings.OutgoingFromDisk, transport);
        transport.IsPaused = wiring.IsCongested;
        TimeSpan next = Clock.Earlier(pinger.Run(now), transport.Run(now));
        return Clock.Earlier(next, transport.IsPaused ? now + CongestionPoll : Clock.Never);
    }

    public void OnLinkUp(int peer)
    {
        AccountOf(peer).Traffic.Charge(Prices.NewLink, Clock.Now);
        _epochs[peer] = default;
        if (Plan.Committee.Epoch > 0)
            NameEpoch(peer);
        rings.Events.Post(new LinkEvent(LinkEventKind.Up, Plan.Seats[peer]));
        _links?.Pinger.OnLinkUp(peer);
    }

    public void OnLinkDown(int peer) => rings.Events.Post(new LinkEvent(LinkEventKind.Down, Plan.Seats[peer]));

    /// <summary>A transport that has just been closed may still ask, of a peer that the next plan does not have.</summary>
    public TimeSpan ThrottledUntil(int peer) =>
        Plan is var plan && peer < plan.Seats.Length && plan.Seats[peer] != plan.Self
            ? plan.Accounts[plan.Seats[peer]].ThrottledUntil
            : default;

    public void OnFrame(int peer, Lane lane, PooledBuffer body)
    {
        // A mark is taken even from a peer that is over its budget, or what follows would pass for another epoch's.
        bool isMark = _epochs[peer].TryTake(lane, body.Span);
        if (!Admit(peer, lane, body.Span) || isMark || (lane == Lane.Control && _links?.Pinger.TryTake(peer, body.Span) == true))
        {
            body.Release();
            return;
        }

        long epoch = _epochs[peer][lane];
        wiring.AddInboundBytes(body.Length);
        rings.Events.Post(lane == Lane.Control
            ? new LinkEvent(LinkEventKind.Message, Plan.Seats[peer], body, Epoch: epoch)
            : Inspect(peer, body, epoch));
    }

    private Account AccountOf(int peer) => Plan.Accounts[Plan.Seats[peer]];

    private LinkEvent Inspect(int peer, PooledBuffer body, long epoch)
    {
        // Another epoch may have more members, larger payloads or parcels, so its payloads are no fault of their sender's.
        Committee committee = Plan.Committee;
        if (!PayloadPrefix.TryRead(body.Span, committee, out _) && PayloadPrefix.TryRead(body.Span, out PayloadPrefix prefix)
            && (epoch != committee.Epoch || prefix.Slot.Round <= committee.Start))
        {
            return new LinkEvent(LinkEventKind.Unopened, Plan.Seats[peer], body, Epoch: epoch);
        }

        bool isPayload = PayloadCoder.TryInspect(body.Span, committee, wiring.Pool, out Slot slot, out PayloadInfo info);
        if (!isPayload)
        {
            AccountOf(peer).Traffic.Charge(
                Prices.Malformed + Prices.Bytes(Math.Max(body.Length, committee.Rules.MaxPayloadBytes)), Clock.Now);
        }

        // Many small frames that unpack to huge payloads could else all be opened before consensus has seen the first.
        if (info.Size > 16L * body.Length)
            AccountOf(peer).Traffic.Charge(Prices.Bytes(info.Size) / 64, Clock.Now);
        LinkEventKind kind = isPayload ? LinkEventKind.Payload : LinkEventKind.Malformed;
        return new LinkEvent(kind, Plan.Seats[peer], body, slot, info, epoch);
    }

    private void NameEpoch(int peer)
    {
        PooledBuffer mark = EpochMarks.Rent(wiring.Pool, Plan.Committee.Epoch);
        _links?.Transport.Send(peer, Lane.Control, mark);
        _links?.Transport.Send(peer, Lane.Bulk, mark);
        mark.Release();
    }

    private bool Admit(int peer, Lane lane, ReadOnlySpan<byte> message)
    {
        TimeSpan now = Clock.Now;
        if (AccountOf(peer).TryAdmit(message.Length, isPayload: lane != Lane.Control, now))
            return true;
        if (_warnings[peer].Allows(now))
        {
            logger.Warn(
                $"validator {Plan.Seats[peer].Value} is over its budget of messages and bytes; what it sends is dropped for now");
        }

        return false;
    }

    private void SendAll(Mailbox<Outgoing> mailbox, ITransport transport)
    {
        while (mailbox.TryTake(out Outgoing outgoing))
        {
            Lane lane = Frame.Body(outgoing.Frame)[0] == (byte)MessageKind.Payload ? Lane.Bulk : Lane.Control;
            foreach (ValidatorId seat in outgoing.Recipients)
                transport.Send(Plan.PeerOf(seat), lane, outgoing.Frame);
            outgoing.Frame.Release();
        }
    }
}
