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
internal sealed class Connector : IDisposable
{
    private const int PendingHandshakes = 64;

    /// <summary>Its link, one that we dial and one that it dials. More are a member's attempt to use up our memory.</summary>
    private const int ConnectionsPerPeer = 3;

    private readonly TransportOptions _options;
    private readonly BufferPool _pool;
    private readonly Logger _logger;
    private readonly ILinkOwner _owner;
    private readonly QuicSettings _settings;
    private readonly QuicListener _listener;
    private readonly byte[] _hello = new byte[Hello.Size];
    private readonly ConcurrentDictionary<Link, bool> _links = [];
    private readonly CancellationTokenSource _stop = new();
    private readonly Throttle[] _warnings;
    private readonly Task[] _loops;

    public Connector(TransportOptions options, BufferPool pool, Logger logger, ILinkOwner owner, Func<int, bool> isLinked)
    {
        (_options, _pool, _logger, _owner, _warnings) = (options, pool, logger, owner, new Throttle[options.Peers.Count + 1]);

        // msquic shares a port that is taken, so this finds out first.
        Ports.Bind(options.Listen, ProtocolType.Udp, "peers").Dispose();
        Hello.Write(_hello, options.WireVersion, options.ChainId, Random.Shared.NextInt64());
        _settings = new QuicSettings(options);
        _listener = QuicListener.ListenAsync(
            _settings.Listener(PendingHandshakes + options.Peers.Count, from => Warn(-1, from, LinkFaults.UnknownKey)))
            .AsTask().GetAwaiter().GetResult();
        _loops =
        [
            Task.Run(AcceptAllAsync),
            .. Enumerable.Range(0, options.Peers.Count).Where(id => id != options.Self)
            .Select(id => Task.Run(() => KeepDialledAsync(id, isLinked))),
        ];
    }

    public void NudgeAll()
    {
        foreach ((Link link, _) in _links)
            link.Nudge();
    }

    public void Dispose()
    {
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

    private async Task AcceptAllAsync()
    {
        while (!_stop.IsCancellationRequested)
        {
            try
            {
                _ = RunAsync(await _listener.AcceptConnectionAsync(_stop.Token), Link.Accepted);
            }
            catch (Exception error) when (IsNetworkFailure(error))
            {
                // One handshake has failed, and the listener has disposed of it.
            }
        }
    }

    private async Task KeepDialledAsync(int peer, Func<int, bool> isLinked)
    {
        IPEndPoint address = _options.Peers[peer].Address;
        for (TimeSpan backOff = _options.FirstBackOff; !_stop.IsCancellationRequested;)
        {
            (TimeSpan began, bool isStranger) = (Clock.Now, false);
            try
            {
                if (!isLinked(peer))
                {
                    await RunAsync(
                        await QuicConnection.ConnectAsync(_settings.Dial(peer, () => isStranger = true), _stop.Token), peer);
                }
            }
            catch (Exception error) when (IsNetworkFailure(error))
            {
                if ((isStranger ? LinkFaults.UnknownKey : FaultOf(error)) is string fault)
                    Warn(peer, address, fault);
            }

            bool hasWorked = isLinked(peer) || Clock.Now - began > 2 * _options.HandshakeTimeout;
            backOff = hasWorked ? _options.FirstBackOff : Clock.Earlier(2 * backOff, _options.LongestBackOff);
            await Task.Delay(isLinked(peer) ? _options.KeepAlive : backOff, _stop.Token)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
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
            if ((LinkFaults.Of(link.Closing) ?? FaultOf(link.Failure)) is string fault)
                Warn(dialled == Link.Accepted ? peer : dialled, address, fault);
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
