using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;
using Microsoft.Extensions.Logging.Abstractions;

namespace Angelfish.Node;

/// <summary>
/// Accepts for Kestrel, whose own listener takes a descriptor before it looks at its limit, turns the newcomer away and not
/// the idle, and spins when accepting fails.
/// </summary>
internal sealed class HttpListener(Socket port, int limit, Logger logger) : IConnectionListenerFactory, IConnectionListener
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(100);

    private readonly SocketConnectionContextFactory _factory =
        new(new SocketConnectionFactoryOptions { MaxReadBufferSize = 40 * 1024 }, NullLogger.Instance);

    private readonly HashSet<HttpConnection> _open = [];
    private readonly CancellationTokenSource _unbound = new();
    private Throttle _warnings;

    public EndPoint EndPoint { get; } = port.LocalEndPoint ?? new IPEndPoint(IPAddress.Loopback, 0);

    public ValueTask<IConnectionListener> BindAsync(EndPoint endpoint, CancellationToken cancellationToken) => new(this);

    /// <summary>The last descriptor of the limit is that of the newcomer who waits for a place.</summary>
    public async ValueTask<ConnectionContext?> AcceptAsync(CancellationToken cancellationToken)
    {
        while (!_unbound.IsCancellationRequested)
        {
            Socket? socket = null;
            try
            {
                socket = await port.AcceptAsync(_unbound.Token);
                socket.NoDelay = true;
                while (!TryMakeRoom())
                    await Task.Delay(Pause, _unbound.Token);
                return Open(socket);
            }
            catch (Exception error) when (error is SocketException or OperationCanceledException)
            {
                socket?.Dispose();
                if (socket is not null || error is OperationCanceledException)
                    continue;
                if (_warnings.Allows(Clock.Now))
                    logger.Warn($"new HTTP connections must wait, since they cannot be accepted: {error.Message}");
                await Task.Delay(Pause, CancellationToken.None);
            }
        }
        return null;
    }

    public ValueTask UnbindAsync(CancellationToken cancellationToken) => new(_unbound.CancelAsync());

    public ValueTask DisposeAsync()
    {
        _factory.Dispose();
        return default;
    }

    private HttpConnection Open(Socket socket)
    {
        var connection = new HttpConnection(_factory.Create(socket), OnClosed) { ActiveAt = Clock.Now - Upload.OpeningLag };
        lock (_open)
            _open.Add(connection);
        logger.Debug($"an HTTP connection came from {connection.Client}");
        return connection;
    }

    private void OnClosed(HttpConnection connection)
    {
        lock (_open)
            _open.Remove(connection);
        logger.Debug($"the HTTP connection from {connection.Client} has ended");
    }

    private bool TryMakeRoom()
    {
        HttpConnection? idlest;
        lock (_open)
        {
            if (_open.Count < limit - 1)
                return true;
            idlest = _open.Where(connection => !connection.IsOwed).MinBy(connection => connection.ActiveAt);
            if (idlest is null || Clock.Now - idlest.ActiveAt < Upload.Slack)
                return false;
            _open.Remove(idlest);
        }

        if (_warnings.Allows(Clock.Now))
            logger.Warn($"this node is at its limit of {limit} HTTP connections, and closed the idlest, from {idlest.Client}");
        idlest.Abort();
        return true;
    }
}
