using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Options;

namespace Angelfish.Node;

/// <param name="Needs">The client must have one of these rights, if there are any.</param>
internal sealed record Route(string Method, string Path, Rights Needs, Func<HttpContext, Task> Handle)
{
    public string[] Methods { get; } = Method == HttpMethods.Get ? [Method, HttpMethods.Head] : [Method];
}

/// <summary>
/// Kestrel with a table of routes, on the thread pool. The generic host is left out: signals and logging are ours.
/// </summary>
internal sealed class HttpServer : IHttpApplication<HttpContext>, IDisposable
{
    private readonly KestrelServer _kestrel;
    private readonly Route[] _routes;
    private readonly BrowserGuard _guard;
    private readonly TlsFront? _tls;
    private readonly Logger _logger;
    private readonly Lock _warning = new();
    private Throttle _warnings;

    public HttpServer(NodeSetup setup, Socket port, ClientLimits limits, TlsFront? tls, Route[] routes, Logger logger)
    {
        var listener = new HttpListener(port, limits.HttpConnections, logger);
        string[] names =
            [Dns.GetHostName(), setup.Settings.HttpListen?.Host ?? "", .. setup.File.Members.Select(each => each.Address.Host)];
        (_routes, _guard, _tls, _logger) = (routes, new BrowserGuard(setup.Settings, names), tls, logger);

        // The followers and a listing of the log may each hold a thread on a hung disk, and probes must still be answered.
        ThreadPool.GetMinThreads(out int workers, out int others);
        ThreadPool.SetMinThreads(Math.Max(workers, 3), others);

        // The pace of bodies is for the BodyReader to judge.
        var options = new KestrelServerOptions { AddServerHeader = false, Limits = { MinRequestBodyDataRate = null } };
        options.Listen(listener.EndPoint, listen =>
        {
            listen.Protocols = HttpProtocols.Http1;
            if (tls is not null)
                listen.Use(next => new HttpsLayer(tls, limits.Handshakes, next).ServeAsync);
        });
        _kestrel = new KestrelServer(Options.Create(options), listener, NullLoggerFactory.Instance);
    }

    public Task StartAsync() => _kestrel.StartAsync(this, CancellationToken.None);

    /// <summary>Cuts off the requests that are open.</summary>
    public void Dispose() => _kestrel.Dispose();

    public HttpContext CreateContext(IFeatureCollection contextFeatures) => new DefaultHttpContext(contextFeatures);

    public Task ProcessRequestAsync(HttpContext context)
    {
        HttpRequest request = context.Request;
        HttpConnection.Of(context).ActiveAt = Clock.Now;
        if (_guard.Refusal(request) is string refusal)
            return RefuseAsync(context, refusal);
        bool isFromAllowedPage = request.Headers.Origin.ToString() is { Length: > 0 } origin && _guard.Allows(origin);
        if (isFromAllowedPage)
            LetPageRead(context);
        if (Array.Find(_routes, route => route.Path == request.Path.Value) is not Route route)
        {
            string known = string.Join(", ", _routes.Select(each => $"{each.Method} {each.Path}"));
            return context.ReplyErrorAsync(StatusCodes.Status404NotFound, $"there is no such route; this node has {known}");
        }
        if (route.Methods.Contains(request.Method))
            return _tls is null ? route.Handle(context) : HttpAccess.ServeAsync(_tls, route, context);
        context.Response.Headers.Allow = string.Join(", ", route.Methods);
        if (!isFromAllowedPage || request.Method != HttpMethods.Options)
            return context.ReplyErrorAsync(StatusCodes.Status405MethodNotAllowed, $"{route.Path} takes {route.Method}");
        context.Response.StatusCode = StatusCodes.Status204NoContent;
        return Task.CompletedTask;
    }

    public void DisposeContext(HttpContext context, Exception? exception)
    {
        var connection = HttpConnection.Of(context);
        (connection.ActiveAt, connection.IsOwed) = (Clock.Now, false);
        if (exception is not (null or OperationCanceledException or IOException))
            _logger.Warn($"an HTTP request failed: {exception.Message}");
        else if (context.Response.StatusCode >= StatusCodes.Status400BadRequest)
            _logger.Debug($"{context.Request.Path.ToString()} got {context.Response.StatusCode}, for {connection.Client}");
    }

    /// <summary>No answer depends on a cookie, so an allowed page may send any headers, and read all of ours.</summary>
    private static void LetPageRead(HttpContext context)
    {
        IHeaderDictionary headers = context.Response.Headers;
        headers.AccessControlAllowOrigin = headers.AccessControlExposeHeaders = "*";
        headers.AccessControlAllowHeaders = "*, Authorization";
        (headers.Vary, headers.CacheControl) = ("Origin", "no-store");
    }

    private Task RefuseAsync(HttpContext context, string reason)
    {
        lock (_warning)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"an HTTP request from {HttpConnection.Of(context).Client} was refused: {reason}");
        }
        return context.ReplyErrorAsync(StatusCodes.Status403Forbidden, reason);
    }
}
