using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>Runs one loop's links. It hashes each payload as it arrives, while the bytes are still in the cache.</summary>
internal sealed class NetworkRole(Wiring wiring, NetworkRings rings, Logger logger) : IRole, ILinkListener
{
    private const int EpochMarkBytes = 1 + sizeof(long);

    private static readonly TimeSpan CongestionPoll = TimeSpan.FromMilliseconds(1);

    private readonly Throttle[] _warnings = new Throttle[ValidatorSet.Capacity];

    /// <summary>For each peer and lane, the epoch that it has last named there.</summary>
    private readonly long[,] _epochs = new long[ValidatorSet.Capacity, 2];
    private (ITransport Transport, Pinger Pinger)? _links;

    /// <summary>These three are for while its loop is not running.</summary>
    public LinkPlan Plan { private get => field ?? throw new InvalidOperationException("It has no plan."); set; }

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
        (_epochs[peer, 0], _epochs[peer, 1]) = (0, 0);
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
        if (TryTakeEpoch(peer, lane, body.Span) || !Admit(peer, lane, body.Span)
            || (lane == Lane.Control && _links?.Pinger.TryTake(peer, body.Span) == true))
        {
            body.Release();
            return;
        }

        (Committee committee, long epoch) = (Plan.Committee, _epochs[peer, (int)lane]);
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
        rings.Events.Post(new LinkEvent(kind, Plan.Seats[peer], body, slot, info, epoch));
    }

    private Account AccountOf(int peer) => Plan.Accounts[Plan.Seats[peer]];

    /// <summary>Links end with the epoch, so each stream names it once. A stream that names none is of the first.</summary>
    private void NameEpoch(int peer)
    {
        PooledBuffer frame = Frame.Rent(wiring.Pool, EpochMarkBytes);
        Frame.Body(frame)[0] = (byte)MessageKind.Epoch;
        BinaryPrimitives.WriteInt64LittleEndian(Frame.Body(frame)[1..], Plan.Committee.Epoch);
        _links?.Transport.Send(peer, Lane.Control, frame);
        _links?.Transport.Send(peer, Lane.Bulk, frame);
        frame.Release();
    }

    /// <summary>It is taken even from a peer that is over its budget, or what follows would pass for another epoch's.</summary>
    private bool TryTakeEpoch(int peer, Lane lane, ReadOnlySpan<byte> message)
    {
        if (message.Length != EpochMarkBytes || message[0] != (byte)MessageKind.Epoch || _epochs[peer, (int)lane] != 0
            || BinaryPrimitives.ReadInt64LittleEndian(message[1..]) is not (> 0 and long epoch))
        {
            return false;
        }

        _epochs[peer, (int)lane] = epoch;
        return true;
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
