using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// Keeps one link to each peer, over ngtcp2 on the caller's loop. Whichever side lacks a link dials, so a validator
/// that restarts is back at once. So does a side whose link is in doubt, which stays until the new one has proved better.
/// </summary>
internal sealed class Ngtcp2Transport : ITransport, IWatcher, IConnectionListener, IAddressListener
{
    private const int SpareHandshakes = Admission.UnprovenHandshakes + Admission.StrangerHandshakes;

    /// <summary>Reading stops after this many full batches, so that the peers get acknowledgements meanwhile.</summary>
    private const int BatchesPerTurn = 4;

    private readonly TransportOptions _options;
    private readonly EventLoop _loop;
    private readonly Logger _logger;
    private readonly ILinkListener _listener;
    private readonly Endpoint _endpoint;
    private readonly ConnectionTable _connections;
    private readonly Admission _admission;
    private readonly AddressBook _addressBook;
    private readonly Peer[] _peers;
    private readonly PooledBuffer _hello;
    private readonly NativeBytes[] _controlPieces = new NativeBytes[128];
    private readonly NativeBytes[] _bulkPieces = new NativeBytes[16];
    private Throttle _strangerWarnings;
    private Socket? _nextSocket;

    public Ngtcp2Transport(TransportOptions options, EventLoop loop, BufferPool pool, Logger logger, ILinkListener listener)
    {
        (_options, _loop, _logger, _listener) = (options, loop, logger, listener);
        _endpoint = new Endpoint(options, logger);
        _peers = [.. options.Peers.Select(_ => new Peer(options.FirstBackOff))];

        // For each peer: its link, one that we dial and one that it dials.
        _connections = new ConnectionTable(_endpoint, (3 * _peers.Length) + SpareHandshakes, () => new(options, pool, this));
        _admission = new Admission(_endpoint, _connections, _peers);
        _addressBook = new AddressBook(options, logger, this);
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
        if (Volatile.Read(ref _nextSocket) is not null)
            TakeNextSocket();
        TimeSpan deadline = Clock.Never;
        for (int id = 0; id < _peers.Length; id++)
            deadline = id == _options.Self ? deadline : Clock.Earlier(deadline, KeepLinked(id, now));

        // Oldest first, so that a peer hears of a link's end before the hello of the one that replaces it.
        for (int i = 0; i < _connections.Open.Count;)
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
            else
                i++;
        }
        _endpoint.Flush();
        return deadline;
    }

    public void Dispose()
    {
        _addressBook.Dispose();
        _nextSocket?.Dispose();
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

    void IAddressListener.OnAddresses(int peer, IPEndPoint[] addresses)
    {
        bool isMapped = _options.Listen.Address.Equals(IPAddress.IPv6Any);
        _peers[peer].Addresses =
            [.. addresses.Select(each => NativeAddress.From(isMapped ? new(each.Address.MapToIPv6(), each.Port) : each))];
        _loop.Wake();
    }

    void IAddressListener.MoveTo(IPEndPoint listen)
    {
        Interlocked.Exchange(ref _nextSocket, Endpoint.Bind(listen))?.Dispose();
        _loop.Wake();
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
            peer.Dial = null;
        if (connection.Remote.IndexIn(peer.Addresses) is >= 0 and int turn)
            peer.Turn = turn;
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

    private void TakeNextSocket()
    {
        if (Interlocked.Exchange(ref _nextSocket, null) is not Socket socket)
            return;
        _loop.Forget(_endpoint.Descriptor);
        _endpoint.MoveTo(socket);
        _loop.Watch(_endpoint.Descriptor, this, Readiness.Readable);
    }

    /// <summary>Returns when to look at the peer again.</summary>
    private TimeSpan KeepLinked(int id, TimeSpan now)
    {
        Peer peer = _peers[id];
        if (peer.Link is not Connection link)
            return KeepDialling(id, now);
        peer.Progress.Observe(link.State, now);
        if (peer.Progress.DoubtfulAt is var doubtfulAt && now < doubtfulAt)
        {
            // A peer that was only slow answers on the old link before it can finish a handshake.
            if (peer.IsReplacing)
                AbandonDial(id, "its link has recovered", now);
            return doubtfulAt;
        }

        if (now < peer.Progress.HopelessAt)
            return Clock.Earlier(peer.Progress.HopelessAt, KeepDialling(id, now));

        // Our dials may not get through to a peer behind a NAT, so this makes it dial.
        if (!link.IsOver)
            link.Closing = CloseCode.Stalled;
        return now;
    }

    private TimeSpan KeepDialling(int id, TimeSpan now)
    {
        Peer peer = _peers[id];
        NativeAddress[] addresses = peer.Addresses;
        if (addresses != peer.DialledAmong)
        {
            if (peer.Dial is Connection stale && stale.Remote.IndexIn(addresses) < 0)
                AbandonDial(id, "its name has moved", now);
            (peer.DialledAmong, peer.DialAt) = (addresses, now);
        }

        if (peer.Dial is not null)
            return Clock.Never;
        if (now < peer.DialAt)
            return peer.DialAt;
        _addressBook.Refresh(id);
        if (addresses.Length > 0)
        {
            peer.Turn %= addresses.Length;
            _logger.Debug($"dialling validator {id} at {addresses[peer.Turn].Format(stackalloc char[64])}");
            peer.Dial = Greet(_connections.Dial(id, addresses[peer.Turn], now));
        }

        peer.IsReplacing = peer.Dial is not null && peer.Link is not null;
        if (peer.Dial is null)
            BackOff(peer, now);
        return peer.Dial is null ? peer.DialAt : Clock.Never;
    }

    /// <summary>Nothing more of its handshake is written, so the peer never takes it for a link.</summary>
    private void AbandonDial(int id, string cause, TimeSpan now)
    {
        Peer peer = _peers[id];
        if (peer.Dial is Connection dial)
        {
            _logger.Debug($"no longer dialling validator {id}: {cause}");
            dial.Closing = CloseCode.Duplicate;
            _connections.Close(dial, now);
        }
        (peer.Dial, peer.IsReplacing) = (null, false);
    }

    private void BackOff(Peer peer, TimeSpan now) =>
        (peer.DialAt, peer.BackOff) = (now + peer.BackOff, Clock.Earlier(2 * peer.BackOff, _options.LongestBackOff));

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
        if (peer.Dial == connection)
        {
            peer.Turn += peer.Link is null || peer.IsReplacing ? 1 : 0;
            (peer.Dial, peer.IsReplacing) = (null, false);
            BackOff(peer, now);
        }
        else if (peer.Link == connection)
        {
            (peer.Link, peer.IsReplacing) = (null, false);
            _logger.Info($"link to validator {id} is down: {CloseReasons.Ordinary(connection)}");
            _listener.OnLinkDown(id);
            BackOff(peer, now);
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
