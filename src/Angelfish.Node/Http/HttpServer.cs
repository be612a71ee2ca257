using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Options;

namespace Angelfish.Node;

internal sealed record Route(string Method, string Path, Func<HttpContext, Task> Handle);

/// <summary>
/// Kestrel with a table of routes, on the thread pool. The generic host is left out: signals and logging are ours.
/// </summary>
internal sealed class HttpServer : IHttpApplication<HttpContext>, IDisposable
{
    private const int MaxConnections = 4096;

    private readonly KestrelServer _kestrel;
    private readonly Route[] _routes;
    private readonly Logger _logger;

    public HttpServer(Socket listener, Route[] routes, Logger logger)
    {
        (_routes, _logger) = (routes, logger);
        var options =
            new KestrelServerOptions { AddServerHeader = false, Limits = { MaxConcurrentConnections = MaxConnections } };
        options.Listen(
            listener.LocalEndPoint ?? new IPEndPoint(IPAddress.Loopback, 0), listen => listen.Protocols = HttpProtocols.Http1);
        var sockets = new SocketTransportOptions
        {
            CreateBoundListenSocket = _ => listener,
            Backlog = MaxConnections,
            MaxReadBufferSize = 40 * 1024
        };
        var transport = new SocketTransportFactory(Options.Create(sockets), NullLoggerFactory.Instance);
        _kestrel = new KestrelServer(Options.Create(options), transport, NullLoggerFactory.Instance);
    }

    public Task StartAsync() => _kestrel.StartAsync(this, CancellationToken.None);

    /// <summary>Cuts off the requests that are open.</summary>
    public void Dispose() => _kestrel.Dispose();

    public HttpContext CreateContext(IFeatureCollection contextFeatures) => new DefaultHttpContext(contextFeatures);

    public Task ProcessRequestAsync(HttpContext context)
    {
        if (Array.Find(_routes, route => route.Path == context.Request.Path.Value) is not Route route)
        {
            string known = string.Join(", ", _routes.Select(each => $"{each.Method} {each.Path}"));
            return context.ReplyErrorAsync(StatusCodes.Status404NotFound, $"there is no such route; this node has {known}");
        }
        if (route.Method == context.Request.Method)
            return route.Handle(context);
        context.Response.Headers.Allow = route.Method;
        return context.ReplyErrorAsync(StatusCodes.Status405MethodNotAllowed, $"{route.Path} takes {route.Method}");
    }

    public void DisposeContext(HttpContext context, Exception? exception)
    {
        if (exception is not (null or OperationCanceledException or IOException))
            _logger.Warn($"an HTTP request failed: {exception.Message}");
    }
}
