using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// What the loops that run our links share: the UDP port, on which each has a socket, and the peers, each of which belongs to one
/// loop. It ends with the last of its transports.
/// </summary>
internal sealed class PeerPort : IAddressListener, IDisposable
{
    private const int SocketBufferBytes = 4 << 20;

    private readonly IReadOnlyList<LinkLoop> _loops;
    private readonly Endpoint[] _endpoints;
    private readonly Logger _logger;
    private TransportOptions _options;
    private int _users;

    public PeerPort(TransportOptions options, IReadOnlyList<LinkLoop> loops, BufferPool pool, Logger logger)
    {
        (_options, _loops, _users, _logger) = (options, loops, loops.Count, logger);
        Peers = WithNewPeers(new Peer?[options.Peers.Count]);
        Steering = new Steering(Peers.Length);
        Socket[] sockets = Bind(options.Listen);

        // Linux reports twice what it granted.
        if (Math.Min(sockets[0].SendBufferSize, sockets[0].ReceiveBufferSize) / 2 is < SocketBufferBytes and int granted)
        {
            logger.Warn($"UDP buffers are {granted} bytes, which costs throughput; " +
                $"raise net.core.rmem_max and net.core.wmem_max to {SocketBufferBytes}");
        }

        _endpoints = [.. sockets.Select(socket => new Endpoint(options, socket))];
        Hello = pool.Rent(Transport.Hello.Size);
        Transport.Hello.Write(Hello.Span, options.WireVersion, options.ChainId, Random.Shared.NextInt64());
        Transports =
            [.. loops.Select((loop, index) => new Ngtcp2Transport(options, this, index, loop, _endpoints[index], pool, logger))];
        AddressBook = new AddressBook(options, logger, this);
    }

    public Ngtcp2Transport[] Transports { get; }

    public Peer[] Peers { get; private set; }

    public AddressBook AddressBook { get; private set; }

    public Steering Steering { get; }

    public PooledBuffer Hello { get; }

    /// <summary>Not if we show another key or listen elsewhere, for then no link can stay.</summary>
    public bool TryChange(TransportOptions options, PooledBuffer notice)
    {
        bool staysPut = options.ListenName == _options.ListenName && options.Listen.Port == _options.Listen.Port
            && (options.ListenName is not null || options.Listen.Equals(_options.Listen));
        int[] numbers = _options.NumbersIn(options);
        if (!staysPut || numbers[_options.Self] != options.Self)
            return false;

        AddressBook.Dispose();
        Array.ForEach(Transports, transport => transport.KeepOnly(numbers, notice));
        _options = options with { Listen = AddressBook.Listen };
        Peers = WithNewPeers([.. options.Peers.Select((_, id) => Peers.ElementAtOrDefault(Array.IndexOf(numbers, id)))]);
        Array.ForEach(Transports, transport => transport.Renumber(_options, numbers));
        AddressBook = new AddressBook(_options, _logger, this);
        return true;
    }

    /// <summary>Each transport calls it. The endpoints outlast all, since a connection uses that of its handshake.</summary>
    public void Dispose()
    {
        if (--_users > 0)
            return;
        AddressBook.Dispose();
        Hello.Release();
        Array.ForEach(_endpoints, endpoint => endpoint.Dispose());
    }

    void IAddressListener.OnAddresses(int peer, IPEndPoint[] addresses)
    {
        bool isMapped = _options.Listen.Address.Equals(IPAddress.IPv6Any);
        Peers[peer].Addresses =
            [.. addresses.Select(each => NativeAddress.From(isMapped ? new(each.Address.MapToIPv6(), each.Port) : each))];
        _loops[Peers[peer].Loop].Loop.Wake();
    }

    void IAddressListener.MoveTo(IPEndPoint listen)
    {
        foreach ((int index, Socket socket) in Bind(listen).Index())
        {
            _endpoints[index].Offer(socket);
            _loops[index].Loop.Wake();
        }
    }

    private Peer[] WithNewPeers(Peer?[] kept)
    {
        List<int> taken = [.. kept.Where((_, id) => id != _options.Self).OfType<Peer>().Select(peer => peer.Loop)];
        int Deal()
        {
            taken.Add(Transport.Transports.QuietestLoop(taken, _loops.Count));
            return taken[^1];
        }

        return [.. kept.Select((peer, id) => peer ?? new Peer(_options.FirstBackOff, id == _options.Self ? 0 : Deal()))];
    }

    /// <summary>The first socket shares the port only once it has it, so a second validator there is still refused.</summary>
    private Socket[] Bind(IPEndPoint address)
    {
        List<Socket> sockets = [];
        try
        {
            for (int index = 0; index < _loops.Count; index++)
            {
                if (index == 1)
                    Ports.Share(sockets[0]);
                sockets.Add(Ports.Bind(address, ProtocolType.Udp, "peers", joins: index > 0));
                sockets[index].SendBufferSize = sockets[index].ReceiveBufferSize = SocketBufferBytes;
            }
        }
        catch (IOException)
        {
            sockets.ForEach(socket => socket.Dispose());
            throw;
        }

        if (sockets.Count > 1)
            Steering.MoveTo(sockets[0]);
        return [.. sockets];
    }
}
