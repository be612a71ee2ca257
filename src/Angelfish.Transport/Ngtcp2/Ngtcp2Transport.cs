using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// Keeps one link to each peer, over ngtcp2 on the caller's loop. Whichever side lacks a link dials, so a validator
/// that restarts is back at once.
/// </summary>
internal sealed class Ngtcp2Transport : ITransport, IWatcher, IConnectionListener
{
    private const int SpareHandshakes = Admission.UnprovenHandshakes + Admission.StrangerHandshakes;

    /// <summary>Reading stops after this many full batches, so that the peers get acknowledgements meanwhile.</summary>
    private const int BatchesPerTurn = 4;

    private readonly TransportOptions _options;
    private readonly Logger _logger;
    private readonly ILinkListener _listener;
    private readonly Endpoint _endpoint;
    private readonly ConnectionTable _connections;
    private readonly Admission _admission;
    private readonly Peer[] _peers;
    private readonly PooledBuffer _hello;
    private readonly NativeBytes[] _controlPieces = new NativeBytes[128];
    private readonly NativeBytes[] _bulkPieces = new NativeBytes[16];
    private Throttle _strangerWarnings;

    public Ngtcp2Transport(TransportOptions options, EventLoop loop, BufferPool pool, Logger logger, ILinkListener listener)
    {
        (_options, _logger, _listener) = (options, logger, listener);
        _endpoint = new Endpoint(options, logger);
        _peers = [.. options.Peers.Select(peer => new Peer(NativeAddress.From(peer.Address), options.FirstBackOff))];

        // For each peer: its link, one that we dial and one that it dials.
        _connections = new ConnectionTable(_endpoint, (3 * _peers.Length) + SpareHandshakes, () => new(options, pool, this));
        _admission = new Admission(_endpoint, _connections, [.. _peers.Select(peer => peer.Address)]);
        _hello = pool.Rent(Hello.Size);
        Hello.Write(_hello.Span, options.WireVersion, options.ChainId, Random.Shared.NextInt64());
        loop.Watch(_endpoint.Descriptor, this, Readiness.Readable);
    }

    public bool IsPaused { get; set; }

    public long DroppedFrames { get; private set; }

    public bool UsesSegmentationOffload => _endpoint.UsesSegmentationOffload;

    /// <summary>Links and handshakes. Only the loop may ask.</summary>
    public int OpenConnections => _connections.Open.Count;

    public void Send(int peer, Lane lane, PooledBuffer frame)
    {
        if (_peers[peer].Link is Connection link && !link.TrySend(lane, frame))
            DroppedFrames++;
    }

    public TimeSpan LastHeard(int peer) => new(Volatile.Read(ref _peers[peer].LastHeardTicks));

    public long QueuedBytes(int peer) => _peers[peer].Link?.QueuedBytes ?? 0;

    public TimeSpan RoundTrip(int peer) => new(Volatile.Read(ref _peers[peer].RoundTripTicks));

    public TimeSpan Run(TimeSpan now)
    {
        TimeSpan deadline = DialMissingPeers(now);
        for (int i = _connections.Open.Count - 1; i >= 0; i--)
        {
            Connection connection = _connections.Open[i];
            int peer = connection.State.Peer;
            TimeSpan throttledUntil = peer == Connection.NoPeer ? default : _listener.ThrottledUntil(peer);
            if (throttledUntil > now)
                deadline = Clock.Earlier(deadline, throttledUntil);
            else if (!IsPaused && !connection.IsOver)
                connection.Credit();
            // A connection that is about to be refused writes too, so that the peer has our hello and sees the cause itself.
            if (connection.Deadline <= now)
                Write(connection, now);
            deadline = Clock.Earlier(deadline, connection.IsOver ? now : connection.Deadline);
            if (connection.IsOver)
                Close(connection, now);
        }
        _endpoint.Flush();
        return deadline;
    }

    public void Dispose()
    {
        _connections.Dispose();
        _hello.Release();
        _endpoint.Dispose();
    }

    void IWatcher.OnReady(Readiness readiness)
    {
        for (int batch = 0; batch < BatchesPerTurn; batch++)
        {
            ReadOnlySpan<ReceivedDatagrams> received = _endpoint.Receive();
            TimeSpan now = Clock.Now;
            for (int slot = 0; slot < received.Length; slot++)
            {
                ReadOnlySpan<byte> bytes = _endpoint.Slot(slot);
                int segment = received[slot].SegmentLength;
                for (int at = 0; at < bytes.Length; at += segment)
                    Route(bytes.Slice(at, Math.Min(segment, bytes.Length - at)), received[slot].From, now);
            }
            if (received.Length < Shim.ReceiveSlots)
                return;
        }
    }

    CloseCode IConnectionListener.OnHello(Connection connection, ReadOnlySpan<byte> hello)
    {
        int id = connection.State.Peer;
        Peer peer = _peers[id];
        if (Hello.Check(hello, _hello.Span) is var mismatch and not CloseCode.None)
            return mismatch;
        if (id == _options.Self || (connection.Dialled != Connection.NoPeer && connection.Dialled != id))
            return CloseCode.WrongMember;
        if (peer.Link == connection)
            return CloseCode.None;

        long incarnation = Hello.Incarnation(hello);
        if (peer.Link is Connection old)
        {
            if (incarnation == peer.Incarnation && !old.IsOver
                && LinkChoice.KeepsOlder(_options.Self, id, old.Dialled == id, connection.Dialled == id))
            {
                return CloseCode.Duplicate;
            }

            old.Closing = CloseCode.Duplicate;
        }
        else
        {
            _logger.Info($"link to validator {id} is up");
        }
        (peer.Link, peer.Incarnation, peer.BackOff) = (connection, incarnation, _options.FirstBackOff);
        connection.EndHandshake();
        _listener.OnLinkUp(id);
        return CloseCode.None;
    }

    void IConnectionListener.OnFrame(Connection connection, Lane lane, PooledBuffer body) =>
        _listener.OnFrame(connection.State.Peer, lane, body);

    private void Route(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now)
    {
        Connection? connection = _connections.Find(packet) ?? Answer(packet, from, now);
        if (connection is null || !Read(connection, packet, now) || connection.State.Peer == Connection.NoPeer)
            return;
        Peer peer = _peers[connection.State.Peer];
        if (peer.Link != connection)
            return;
        Volatile.Write(ref peer.LastHeardTicks, now.Ticks);
        Volatile.Write(ref peer.RoundTripTicks, (long)(connection.State.RoundTripNanoseconds / TimeSpan.NanosecondsPerTick));
    }

    private Connection? Answer(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now)
    {
        if (!ConnectionTable.MayBeInitial(packet))
            return null;
        if (_connections.FindByFirstRoute(packet, from) is Connection known)
            return known;

        // Accepting leaves room for a dial to every peer.
        if (_connections.Free <= _peers.Length || _admission.Admit(packet, from, now) is not Allowance allowance)
            return null;
        TimeSpan start = Allowance.CpuTime;
        Connection? accepted = Greet(_connections.Accept(packet, from, allowance, now));
        allowance.Charge(start, now);
        return accepted;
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

    private Connection? Greet(Connection? connection)
    {
        connection?.TrySend(Lane.Control, _hello);
        connection?.TrySend(Lane.Bulk, _hello);
        return connection;
    }

    private TimeSpan DialMissingPeers(TimeSpan now)
    {
        TimeSpan deadline = Clock.Never;
        for (int id = 0; id < _peers.Length; id++)
        {
            Peer peer = _peers[id];
            if (id == _options.Self || peer.Link is not null || peer.Dial is not null)
                continue;
            if (peer.DialAt <= now)
            {
                peer.Dial = Greet(_connections.Dial(id, peer.Address, now));
                peer.DialAt = now + peer.BackOff;
            }
            deadline = Clock.Earlier(deadline, peer.DialAt);
        }
        return deadline;
    }

    private void Close(Connection connection, TimeSpan now)
    {
        int id = connection.Dialled != Connection.NoPeer ? connection.Dialled : connection.State.Peer;
        if (CloseReasons.Fault(connection) is string fault)
            Warn(connection, id, fault, now);
        if (id != Connection.NoPeer && _peers[id] is var peer && (peer.Link == connection || peer.Dial == connection))
        {
            if (peer.Dial == connection)
                peer.Dial = null;
            if (peer.Link == connection)
            {
                peer.Link = null;
                _logger.Info($"link to validator {id} is down: {CloseReasons.Ordinary(connection)}");
                _listener.OnLinkDown(id);
            }
            peer.DialAt = now + peer.BackOff;
            peer.BackOff = Clock.Earlier(2 * peer.BackOff, _options.LongestBackOff);
        }
        _connections.Close(connection, now);
    }

    private void Warn(Connection connection, int id, string fault, TimeSpan now)
    {
        ReadOnlySpan<char> address = connection.Remote.Format(stackalloc char[64]);
        if (id == Connection.NoPeer && _strangerWarnings.Allows(now))
            _logger.Warn($"no link with the peer at {address}: {fault}");
        else if (id != Connection.NoPeer && _peers[id].Warnings.Allows(now))
            _logger.Warn($"no link with validator {id} at {address}: {fault}");
    }

    private sealed class Peer(NativeAddress address, TimeSpan backOff)
    {
        public readonly NativeAddress Address = address;
        public Connection? Link;

        /// <summary>The connection that we dialled, from its handshake on.</summary>
        public Connection? Dial;
        public TimeSpan DialAt;
        public TimeSpan BackOff = backOff;
        public long Incarnation;
        public long LastHeardTicks;
        public long RoundTripTicks = TimeSpan.TicksPerHour;
        public Throttle Warnings;
    }
}
