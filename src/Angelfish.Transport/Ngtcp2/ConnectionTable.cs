using System.Runtime.InteropServices;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>A fixed set of connections, and the way from a packet to its own.</summary>
internal sealed class ConnectionTable : IDisposable
{
    private readonly Endpoint _endpoint;
    private readonly Stack<Connection> _free;
    private readonly Dictionary<long, Connection> _byRoute;
    private readonly Random _random = new();

    public ConnectionTable(Endpoint endpoint, int capacity, Func<Connection> create)
    {
        _endpoint = endpoint;
        _free = new Stack<Connection>(Enumerable.Range(0, capacity).Select(_ => create()));
        _byRoute = new Dictionary<long, Connection>(2 * capacity);
        Open = new List<Connection>(capacity);
    }

    public List<Connection> Open { get; }

    public int Free => _free.Count;

    public Connection? Find(ReadOnlySpan<byte> packet) =>
        TryReadRoute(packet, out long route) && _byRoute.TryGetValue(route, out Connection? connection) ? connection : null;

    public Connection? Dial(int peer, in NativeAddress address, TimeSpan now) => Add(address, peer, default, now);

    public Connection? Accept(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now)
    {
        if (!TryReadRoute(packet, out long route) || Add(from, Connection.NoPeer, packet, now) is not Connection connection)
            return null;
        connection.FirstRoute = route;
        _byRoute[route] = connection;
        return connection;
    }

    public void Close(Connection connection, TimeSpan now)
    {
        connection.Close(now);
        _byRoute.Remove(connection.Route);
        _byRoute.Remove(connection.FirstRoute);
        Open.Remove(connection);
        _free.Push(connection);
    }

    public void Dispose()
    {
        while (Open.Count > 0)
        {
            Open[^1].Closing = CloseCode.Stopping;
            Close(Open[^1], Clock.Now);
        }
        foreach (Connection connection in _free)
            connection.Dispose();
    }

    /// <summary>
    /// The destination id follows the first byte in a short header, and the version and its length in a long one.
    /// </summary>
    private static bool TryReadRoute(ReadOnlySpan<byte> packet, out long route) =>
        MemoryMarshal.TryRead(packet[Math.Min(packet.Length, (packet[0] & 0x80) == 0 ? 1 : 6)..], out route);

    private Connection? Add(in NativeAddress remote, int dialled, ReadOnlySpan<byte> packet, TimeSpan now)
    {
        if (!_free.TryPeek(out Connection? connection)
            || !connection.TryOpen(_endpoint, remote, dialled, packet, _random.NextInt64(), now))
        {
            return null;
        }
        _free.Pop();
        Open.Add(connection);
        _byRoute[connection.Route] = connection;
        return connection;
    }
}
