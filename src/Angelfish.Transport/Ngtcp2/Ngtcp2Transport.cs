using System.Diagnostics.CodeAnalysis;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>Keeps one link to each of a loop's peers, over ngtcp2 on that loop.</summary>
internal sealed class Ngtcp2Transport : ITransport, IWatcher, IConnectionListener
{
    private const int SpareHandshakes = Admission.UnprovenHandshakes + Admission.StrangerHandshakes;

    /// <summary>Reading stops after this much, so that the peers get acknowledgements meanwhile.</summary>
    private const int BytesPerTurn = 4 * Shim.ReceiveSlots * Shim.ReceiveSlotBytes;

    private readonly PeerPort _port;
    private readonly int _index;
    private readonly EventLoop _loop;
    private readonly BufferPool _pool;
    private readonly Logger _logger;
    private readonly ILinkListener _listener;
    private readonly Endpoint _endpoint;
    private readonly ConnectionTable _connections;
    private readonly Admission? _admission;
    private readonly Mailbox<Handover> _arrivals;
    private readonly NativeBytes[] _controlPieces = new NativeBytes[128];
    private readonly NativeBytes[] _bulkPieces = new NativeBytes[16];
    private TransportOptions _options;
    private Peer[] _peers;
    private Dialling _dialling;
    private Throttle _strangerWarnings;

    /// <param name="index">Which of the port's loops it runs on. The first answers every handshake that a peer starts.</param>
    public Ngtcp2Transport(
        TransportOptions options, PeerPort port, int index, LinkLoop loop, Endpoint endpoint, BufferPool pool, Logger logger)
    {
        (_port, _index, _endpoint, _pool, _logger) = (port, index, endpoint, pool, logger);
        (_loop, _listener) = loop;
        _connections = new ConnectionTable(endpoint, port.Steering, index);
        _admission = index == 0 ? new Admission(endpoint, _connections) : null;
        _arrivals = new Mailbox<Handover>(256, _loop.Wake);
        TakePeers(options);
        _loop.Watch(endpoint.Descriptor, this, Readiness.Readable);
    }

    public bool IsPaused { get; set; }

    public long DroppedFrames { get; private set; }

    public IReadOnlyList<IPeerLink> Peers => _peers;

    public bool UsesSegmentationOffload => _endpoint.UsesSegmentationOffload;

    /// <summary>Links and handshakes. Only the loop may ask.</summary>
    public int OpenConnections => _connections.Open.Count;

    /// <summary>How often the link has made new keys. Only the loop may ask.</summary>
    public long KeyUpdates(int peer) => _peers[peer].Link?.State.KeyUpdates ?? 0;

    public void Send(int peer, Lane lane, PooledBuffer frame)
    {
        if (_peers[peer].Link is Connection link && !link.TrySend(lane, frame))
            DroppedFrames++;
    }

    public bool TryChange(TransportOptions options, PooledBuffer notice) => _port.TryChange(options, notice);

    /// <summary>
    /// The first half of a change. A handshake under way may have matched its key under the old numbers, so it ends too.
    /// </summary>
    public void KeepOnly(int[] numbers, PooledBuffer notice)
    {
        TimeSpan now = Clock.Now;
        TakeArrivals(now);
        foreach (Connection connection in _connections.Open.ToArray())
        {
            int id = connection.State.Peer;
            bool stays = id != Connection.NoPeer && numbers[id] >= 0
                && (connection.Dialled == Connection.NoPeer || connection.Dialled == id);
            if (stays && (notice.IsNone || _peers[id].Link != connection
                || (connection.TrySend(Lane.Control, notice) && connection.TrySend(Lane.Bulk, notice))))
            {
                continue;
            }

            connection.Closing = connection.IsOver ? connection.Closing : CloseCode.Stopping;
            Close(connection, now);
        }
    }

    /// <summary>The second half, once the port has the new peers.</summary>
    public void Renumber(TransportOptions options, int[] numbers)
    {
        _connections.Open.ForEach(connection => connection.Renumber(numbers));
        foreach (Connection connection in _connections.All)
            connection.LimitPayloads(options);
        _endpoint.Pin(options);
        TakePeers(options);
    }

    public TimeSpan Run(TimeSpan now)
    {
        _endpoint.TakeOfferedSocket(_loop, this);
        TakeArrivals(now);
        TimeSpan deadline = _dialling.Run(now);

        // Oldest first, so that a peer hears of a link's end before the hello of the one that replaces it.
        for (int i = 0; i < _connections.Open.Count;)
        {
            Connection connection = _connections.Open[i];
            if (connection.QuietUntil > now)
            {
                (deadline, i) = (Clock.Earlier(deadline, connection.QuietUntil), i + 1);
                continue;
            }

            int peer = connection.State.Peer;
            if (connection.BelongsElsewhere && !connection.IsOver)
            {
                HandOver(connection, _peers[peer].Loop, now);
                continue;
            }

            TimeSpan throttledUntil = peer == Connection.NoPeer ? default : _listener.ThrottledUntil(peer);
            bool mayCredit = throttledUntil <= now && !IsPaused;
            if (throttledUntil > now)
                deadline = Clock.Earlier(deadline, throttledUntil);
            else if (mayCredit && !connection.IsOver)
                connection.Credit();
            // A connection that is about to be refused writes too, so that the peer has our hello and sees the cause itself.
            if (connection.Deadline <= now)
                Write(connection, now);
            deadline = Clock.Earlier(deadline, connection.IsOver ? now : connection.Deadline);
            connection.QuietUntil = mayCredit ? connection.Deadline : default;
            if (connection.IsOver)
                Close(connection, now);
            else
                i++;
        }
        _endpoint.Flush();
        return deadline;
    }

    public void Dispose()
    {
        TakeArrivals(Clock.Now);
        _connections.Dispose();
        _loop.Forget(_endpoint.Descriptor);
        _port.Dispose();
    }

    /// <summary>Up to a batch for each peer. With fewer, they could send more during a long turn than we read.</summary>
    void IWatcher.OnReady(Readiness readiness)
    {
        for (int batch = 0, read = 0; batch < _peers.Length + 2 && read < BytesPerTurn; batch++)
        {
            ReadOnlySpan<ReceivedDatagrams> received = _endpoint.Receive();
            TimeSpan now = Clock.Now;
            TakeArrivals(now);
            for (int slot = 0; slot < received.Length; slot++)
            {
                ReadOnlySpan<byte> bytes = _endpoint.Slot(slot);
                int segment = received[slot].SegmentLength;
                read += bytes.Length;
                for (int at = 0; at < bytes.Length; at += segment)
                    Route(bytes.Slice(at, Math.Min(segment, bytes.Length - at)), received[slot].From, now);
            }
            if (received.Length < Shim.ReceiveSlots)
                return;
        }
    }

    bool IConnectionListener.IsElsewhere(int peer) => _peers[peer].Loop != _index;

    CloseCode IConnectionListener.OnHello(Connection connection, ReadOnlySpan<byte> hello)
    {
        int id = connection.State.Peer;
        Peer peer = _peers[id];
        if (Hello.Check(hello, _port.Hello.Span) is var mismatch and not CloseCode.None)
            return mismatch;
        if (id == _options.Self || (connection.Dialled != Connection.NoPeer && connection.Dialled != id))
            return CloseCode.WrongMember;
        if (peer.Link == connection)
            return CloseCode.None;

        (long incarnation, TimeSpan now) = (Hello.Incarnation(hello), Clock.Now);
        if (peer.Link is not Connection old)
        {
            _logger.Info($"link to validator {id} is up");
        }
        else if (incarnation != peer.Incarnation || old.IsOver)
        {
            old.Closing = CloseCode.Duplicate;
        }
        else if (peer.IsReplacing)
        {
            _logger.Info($"link to validator {id} is replaced: {LinkFaults.Stalled}");
            old.Closing = CloseCode.Stalled;
        }
        else if (LinkChoice.KeepsOlder(_options, id, now - peer.LinkedAt, old.Dialled == id, connection.Dialled == id))
        {
            return CloseCode.Duplicate;
        }
        else
        {
            old.Closing = CloseCode.Duplicate;
        }
        (peer.Link, peer.LinkedAt, peer.Incarnation, peer.BackOff) = (connection, now, incarnation, _options.FirstBackOff);
        (peer.Progress, peer.IsReplacing) = (new StallWatch(_options.StallTimeout, now), false);
        if (peer.Dial == connection)
            _dialling.OnLinked(id);
        if (peer.Adopted == connection)
            peer.Adopted = null;
        if (connection.Remote.IndexIn(peer.Addresses) is >= 0 and int turn)
            peer.Turn = turn;
        connection.EndHandshake();
        _listener.OnLinkUp(id);
        return CloseCode.None;
    }

    void IConnectionListener.OnFrame(Connection connection, Lane lane, PooledBuffer body) =>
        _listener.OnFrame(connection.State.Peer, lane, body);

    [MemberNotNull(nameof(_options), nameof(_peers), nameof(_dialling))]
    private void TakePeers(TransportOptions options)
    {
        (_options, _peers) = (options, _port.Peers);
        int[] own = [.. Enumerable.Range(options.Self + 1, _peers.Length - 1).Select(id => id % _peers.Length)
            .Where(id => _peers[id].Loop == _index)];
        _connections.GrowTo(
            _index == 0 ? (Peer.MostConnections * _peers.Length) + SpareHandshakes : (Peer.MostConnections * own.Length) + 1,
            () => new(options, _pool, this));
        _dialling = new Dialling(options, _port, own, _connections, _logger);
        _admission?.Expect(_peers);
    }

    private void Route(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now)
    {
        Connection? connection = _connections.Find(packet) ?? Answer(packet, from, now);
        if (connection is null || !Read(connection, packet, now) || connection.State.Peer == Connection.NoPeer)
            return;
        Peer peer = _peers[connection.State.Peer];
        if (peer.Link != connection)
            return;
        peer.DatagramBytes = connection.State.DatagramBytes;
        Volatile.Write(ref peer.LastHeardTicks, now.Ticks);
        Volatile.Write(ref peer.RoundTripTicks, (long)(connection.State.RoundTripNanoseconds / TimeSpan.NanosecondsPerTick));
    }

    private Connection? Answer(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now)
    {
        if (_admission is null || !ConnectionTable.MayBeInitial(packet))
            return null;
        if (_connections.FindByFirstRoute(packet, from) is Connection known)
            return known;

        // Accepting leaves room for a dial to every peer.
        if (_connections.Free <= _peers.Length || _admission.Admit(packet, from, now) is not Allowance allowance)
            return null;
        TimeSpan start = Allowance.CpuTime;
        Connection? accepted = _connections.Accept(packet, from, allowance, now);
        accepted?.Greet(_port.Hello);
        allowance.Charge(start, now);
        return accepted;
    }

    private void HandOver(Connection connection, int loop, TimeSpan now)
    {
        TimeSpan start = Allowance.CpuTime;
        _port.Steering.Add(connection.Route, loop);
        connection.Allowance?.Charge(start, now);
        _port.Transports[loop]._arrivals.Post(_connections.HandOver(connection));
    }

    /// <summary>A peer has one connection that waits for its hello, so that it cannot take the places of others.</summary>
    private void TakeArrivals(TimeSpan now)
    {
        while (_arrivals.TryTake(out Handover handover))
        {
            Peer peer = _peers[handover.Peer];
            if (peer.Adopted is Connection earlier)
                earlier.Closing = earlier.IsOver ? earlier.Closing : CloseCode.Duplicate;
            for (int i = _connections.Open.Count - 1; i >= 0 && _connections.Free == 0; i--)
            {
                if (_connections.Open[i].IsOver)
                    Close(_connections.Open[i], now);
            }

            Connection adopted = peer.Adopted = _connections.Adopt(handover, now);
            adopted.Greet(_port.Hello);
            adopted.TakeEarlyBytes();
        }
    }

    private static bool Read(Connection connection, ReadOnlySpan<byte> packet, TimeSpan now)
    {
        if (connection.Allowance is not Allowance allowance)
            return connection.Read(packet, now);
        TimeSpan start = Allowance.CpuTime;
        bool isAuthentic = connection.Read(packet, now);
        allowance.Charge(start, now);
        return isAuthentic;
    }

    private void Write(Connection connection, TimeSpan now)
    {
        TimeSpan start = connection.Allowance is null ? default : Allowance.CpuTime;
        connection.Write(_controlPieces, _bulkPieces, Clock.Later(now, Clock.Now));
        connection.Allowance?.Charge(start, now);
    }

    private void Close(Connection connection, TimeSpan now)
    {
        int id = connection.Dialled != Connection.NoPeer ? connection.Dialled : connection.State.Peer;
        string? fault = CloseReasons.Fault(connection);
        if (fault is not null)
            Warn(connection, id, fault, now);
        if (id != Connection.NoPeer)
        {
            ReadOnlySpan<char> address = connection.Remote.Format(stackalloc char[64]);
            _logger.Debug($"a connection with validator {id} at {address} ended: {fault ?? CloseReasons.Ordinary(connection)}");
            Forget(id, connection, now);
        }
        _connections.Close(connection, now);
    }

    private void Forget(int id, Connection connection, TimeSpan now)
    {
        Peer peer = _peers[id];
        if (peer.Adopted == connection)
        {
            peer.Adopted = null;
        }
        else if (peer.Dial == connection)
        {
            _dialling.OnFailed(id, connection, now);
        }
        else if (peer.Link == connection)
        {
            (peer.Link, peer.IsReplacing) = (null, false);
            _logger.Info($"link to validator {id} is down: {CloseReasons.Ordinary(connection)}");
            _listener.OnLinkDown(id);
            _dialling.BackOff(peer, now);
        }
    }

    private void Warn(Connection connection, int id, string fault, TimeSpan now)
    {
        ReadOnlySpan<char> address = connection.Remote.Format(stackalloc char[64]);
        if (id == Connection.NoPeer && _strangerWarnings.Allows(now))
            _logger.Warn($"no link with the peer at {address}: {fault}");
        else if (id != Connection.NoPeer && _peers[id].Warnings.Allows(now))
            _logger.Warn($"no link with validator {id} at {address}: {fault}");
    }
}
