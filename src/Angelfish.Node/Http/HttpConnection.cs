using System.IO.Pipelines;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;

namespace Angelfish.Node;

/// <summary>Kestrel's connection, with what the <see cref="HttpListener"/> must know to choose one that gives way.</summary>
internal sealed class HttpConnection : ConnectionContext
{
    private readonly ConnectionContext _inner;
    private readonly Action<HttpConnection> _onClosed;
    private long _activeAtTicks;

    public HttpConnection(ConnectionContext inner, Action<HttpConnection> onClosed)
    {
        (_inner, _onClosed) = (inner, onClosed);
        (LocalEndPoint, RemoteEndPoint, ConnectionClosed) = (inner.LocalEndPoint, inner.RemoteEndPoint, inner.ConnectionClosed);
        inner.Features.Set(this);
    }

    /// <summary>When its last request began or ended, or up to when its body has kept pace.</summary>
    public TimeSpan ActiveAt
    {
        get => new(Volatile.Read(ref _activeAtTicks));
        set => Volatile.Write(ref _activeAtTicks, value.Ticks);
    }

    /// <summary>Whether it follows the log or waits for the node. Those have limits of their own, and never give way.</summary>
    public bool IsOwed { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>What the client showed in its TLS handshake.</summary>
    public Credentials Credentials { get; set; } = new();

    public override string ConnectionId { get => _inner.ConnectionId; set => _inner.ConnectionId = value; }

    public override IFeatureCollection Features => _inner.Features;

    public override IDictionary<object, object?> Items { get => _inner.Items; set => _inner.Items = value; }

    public override IDuplexPipe Transport { get => _inner.Transport; set => _inner.Transport = value; }

    public string Client => RemoteEndPoint?.ToString() ?? "an unknown address";

    public static HttpConnection Of(HttpContext context) => context.Features.GetRequiredFeature<HttpConnection>();

    public override void Abort(ConnectionAbortedException abortReason) => _inner.Abort(abortReason);

    public override async ValueTask DisposeAsync()
    {
        await _inner.DisposeAsync();
        _onClosed(this);
        await base.DisposeAsync();
    }
}
