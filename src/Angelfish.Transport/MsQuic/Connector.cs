using System.Collections.Concurrent;
using System.Net;
using System.Net.Quic;
using System.Net.Sockets;
using System.Runtime.Versioning;
using System.Security.Authentication;
using System.Security.Cryptography;
using Angelfish.Runtime;

namespace Angelfish.Transport.MsQuic;

/// <summary>Accepts and dials connections, runs each as a link and reports what went wrong, all off the loop.</summary>
[SupportedOSPlatform("linux")]
internal sealed class Connector : IAddressListener, IDisposable
{
    private const int PendingHandshakes = 64;

    /// <summary>Its link, one that we dial and one that it dials. More are a member's attempt to use up our memory.</summary>
    private const int ConnectionsPerPeer = 3;

    /// <summary>After this a dial goes ahead with the name's last answer.</summary>
    private static readonly TimeSpan LookUpPatience = TimeSpan.FromMilliseconds(250);

    /// <summary>How long the end of a link that the peer dialled can go unnoticed.</summary>
    private static readonly TimeSpan LongestPoll = TimeSpan.FromMilliseconds(350);

    private readonly TransportOptions _options;
    private readonly BufferPool _pool;
    private readonly Logger _logger;
    private readonly ILinkOwner _owner;
    private readonly QuicSettings _settings;
    private readonly IPEndPoint[][] _addresses;
    private readonly AddressBook _addressBook;
    private readonly byte[] _hello = new byte[Hello.Size];
    private readonly ConcurrentDictionary<Link, bool> _links = [];
    private readonly CancellationTokenSource _stop = new();
    private readonly Throttle[] _warnings;
    private readonly ConcurrentBag<Task> _loops = [];
    private volatile QuicListener _listener;
    private volatile IPAddress _ownAddress;

    public Connector(TransportOptions options, BufferPool pool, Logger logger, ILinkOwner owner, Func<int, Link?> linkOf)
    {
        (_options, _pool, _logger, _owner, _warnings) = (options, pool, logger, owner, new Throttle[options.Peers.Count + 1]);

        // msquic shares a port that is taken, so this finds out first.
        Ports.Bind(options.Listen, ProtocolType.Udp, "peers").Dispose();
        Hello.Write(_hello, options.WireVersion, options.ChainId, Random.Shared.NextInt64());
        _settings = new QuicSettings(options, logger);
        _addresses = [.. options.Peers.Select(_ => Array.Empty<IPEndPoint>())];
        (_listener, _ownAddress) = (Listen(options.Listen), options.Listen.Address);
        _addressBook = new AddressBook(options, logger, this);
        foreach (int id in Enumerable.Range(0, options.Peers.Count).Where(id => id != options.Self))
            _loops.Add(Task.Run(() => KeepDialledAsync(id, linkOf)));
    }

    public void NudgeAll()
    {
        foreach ((Link link, _) in _links)
            link.Nudge();
    }

    public void Dispose()
    {
        _addressBook.Dispose();
        _stop.Cancel();
        _listener.DisposeAsync().AsTask().Wait();
        Task loops = Task.WhenAll(_loops);
        for (; !loops.IsCompleted || !_links.IsEmpty; Thread.Sleep(1))
        {
            foreach ((Link link, _) in _links)
                link.Closing = CloseCode.Stopping;
            NudgeAll();
        }

        _settings.Dispose();
        _stop.Dispose();
    }

    void IAddressListener.OnAddresses(int peer, IPEndPoint[] addresses) => Volatile.Write(ref _addresses[peer], addresses);

    /// <summary>msquic has the port on every address, and a listener only says at which one it answers.</summary>
    void IAddressListener.MoveTo(IPEndPoint listen)
    {
        QuicListener old = _listener;
        (_listener, _ownAddress) = (Listen(listen), listen.Address);
        _loops.Add(old.DisposeAsync().AsTask());
    }

    private static bool IsNetworkFailure(Exception error) =>
        error is QuicException or AuthenticationException or SocketException or OperationCanceledException
            or ObjectDisposedException or CryptographicException;

    /// <summary>A peer that refuses our certificate ends the handshake, or the connection, with a TLS alert.</summary>
    private static string? FaultOf(Exception? error) => error switch
    {
        QuicException { QuicError: QuicError.ConnectionAborted, ApplicationErrorCode: long code } =>
            LinkFaults.Of((CloseCode)code),
        QuicException { TransportErrorCode: >= 0x100 and < 0x200 } or AuthenticationException => LinkFaults.KeyRefused,
        _ => null,
    };

    private QuicListener Listen(IPEndPoint address)
    {
        QuicListener listener = QuicListener.ListenAsync(
            _settings.Listener(address, PendingHandshakes + _options.Peers.Count, from => Warn(-1, from, LinkFaults.UnknownKey)))
            .AsTask().GetAwaiter().GetResult();
        _loops.Add(Task.Run(() => AcceptAllAsync(listener)));
        return listener;
    }

    private async Task AcceptAllAsync(QuicListener listener)
    {
        while (!_stop.IsCancellationRequested)
        {
            try
            {
                _ = RunAsync(await listener.AcceptConnectionAsync(_stop.Token), Link.Accepted);
            }
            catch (ObjectDisposedException) when (listener != _listener)
            {
                return;
            }
            catch (Exception error) when (IsNetworkFailure(error))
            {
                // One handshake has failed, and the listener has disposed of it.
            }
        }
    }

    /// <summary>It takes a name's addresses in turn, from that of the last link on.</summary>
    private async Task KeepDialledAsync(int peer, Func<int, Link?> linkOf)
    {
        for ((TimeSpan backOff, int turn) = (_options.FirstBackOff, 0); !_stop.IsCancellationRequested;)
        {
            TimeSpan began = Clock.Now;
            if (linkOf(peer) is null)
            {
                await _addressBook.RefreshAsync(peer).WaitAsync(LookUpPatience, _stop.Token)
                    .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }

            IPEndPoint[] addresses = Volatile.Read(ref _addresses[peer]);
            if (linkOf(peer) is Link link)
                turn = Math.Max(0, Array.FindIndex(addresses, address => address.Address.Equals(link.Host)));
            else if (addresses.Length > 0)
                await DialAsync(peer, addresses[turn %= addresses.Length]);

            bool isLinked = linkOf(peer) is not null;
            bool hasWorked = isLinked || Clock.Now - began > 2 * _options.HandshakeTimeout;
            (turn, backOff) =
                hasWorked ? (turn, _options.FirstBackOff) : (turn + 1, Clock.Earlier(2 * backOff, _options.LongestBackOff));
            await Task.Delay(isLinked ? Clock.Earlier(_options.KeepAlive, LongestPoll) : backOff, _stop.Token)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async Task DialAsync(int peer, IPEndPoint address)
    {
        (string host, bool isStranger) = (address.Address.ToString(), false);
        _logger.Debug($"dialling validator {peer} at {host} port {address.Port}");
        try
        {
            await RunAsync(
                await QuicConnection.ConnectAsync(_settings.Dial(_ownAddress, address, () => isStranger = true), _stop.Token),
                peer);
        }
        catch (Exception error) when (IsNetworkFailure(error))
        {
            string? fault = isStranger ? LinkFaults.UnknownKey : FaultOf(error);
            if (fault is not null)
                Warn(peer, address, fault);
            _logger.Debug($"a connection with validator {peer} at {host} port {address.Port} ended: {fault ?? error.Message}");
        }
    }

    private async Task RunAsync(QuicConnection connection, int dialled)
    {
        (int peer, IPEndPoint address) = (_settings.Identify(connection.RemoteCertificate), connection.RemoteEndPoint);
        if (peer < 0 || _links.Count(each => each.Key.Peer == peer) >= ConnectionsPerPeer)
        {
            await connection.DisposeAsync();
            return;
        }

        var link = new Link(connection, peer, dialled, _options, _pool, _owner);
        try
        {
            _links[link] = true;
            await link.RunAsync(_hello);
            string? fault = LinkFaults.Of(link.Closing) ?? FaultOf(link.Failure);
            if (fault is not null)
                Warn(dialled == Link.Accepted ? peer : dialled, address, fault);
            _logger.Debug($"a connection with validator {peer} at {address.Address.ToString()} port {address.Port} ended: " +
                $"{fault ?? link.OrdinaryCause}");
        }
        finally
        {
            _owner.Post(link, LinkNews.Ended);
            _links.TryRemove(link, out _);
        }
    }

    private void Warn(int peer, IPEndPoint address, string fault)
    {
        lock (_warnings)
        {
            string who = peer < 0 ? "the peer" : $"validator {peer}";
            if (_warnings[peer + 1].Allows(Clock.Now))
                _logger.Warn($"no link with {who} at {address.Address.ToString()} port {address.Port}: {fault}");
        }
    }
}
