using System.Runtime.InteropServices;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>A set of connections that were made in advance, and the way from a packet to its own.</summary>
internal sealed class ConnectionTable(Endpoint endpoint, Steering steering, int loop) : IDisposable
{
    /// <summary>QUIC's least for a datagram that opens a connection.</summary>
    private const int InitialBytes = 1200;

    private readonly Stack<Connection> _free = [];
    private readonly Dictionary<long, Connection> _byRoute = [];

    public List<Connection> Open { get; } = [];

    public IEnumerable<Connection> All => Open.Concat(_free);

    public int Free => _free.Count;

    public static bool MayBeInitial(ReadOnlySpan<byte> packet) => packet.Length >= InitialBytes && HasLongHeader(packet);

    public void GrowTo(int capacity, Func<Connection> create)
    {
        _free.EnsureCapacity(capacity);
        _byRoute.EnsureCapacity(capacity);
        Open.EnsureCapacity(capacity);
        while (Open.Count + _free.Count < capacity)
            _free.Push(create());
    }

    public Connection? Find(ReadOnlySpan<byte> packet) =>
        TryReadRoute(packet, out long route) && _byRoute.TryGetValue(route, out Connection? connection) ? connection : null;

    /// <summary>
    /// A dialler makes up the id of its first packets. That id counts only with its address, and stays out of the routes, so
    /// that it can neither shadow another connection nor take that one's route away when it closes.
    /// </summary>
    public Connection? FindByFirstRoute(ReadOnlySpan<byte> initial, in NativeAddress from)
    {
        TryReadRoute(initial, out long route);
        foreach (Connection connection in Open)
        {
            if (connection.FirstRoute == route && connection.Remote.Port == from.Port && connection.Remote.HasHostOf(from))
                return connection;
        }
        return null;
    }

    public Connection? Dial(int peer, in NativeAddress address, TimeSpan now)
    {
        Connection? connection = Add(address, peer, default, null, now);
        if (connection is not null && loop > 0)
            steering.Add(connection.Route, loop);
        return connection;
    }

    public Connection? Accept(ReadOnlySpan<byte> initial, in NativeAddress from, Allowance allowance, TimeSpan now)
    {
        TryReadRoute(initial, out long route);
        Connection? connection = Add(from, Connection.NoPeer, initial, allowance, now);
        connection?.FirstRoute = route;
        return connection;
    }

    /// <summary>There must be a free one.</summary>
    public Connection Adopt(in Handover handover, TimeSpan now)
    {
        _free.Peek().Adopt(endpoint, handover, now);
        return Enter();
    }

    public Handover HandOver(Connection connection)
    {
        Leave(connection);
        return connection.HandOver();
    }

    public void Close(Connection connection, TimeSpan now)
    {
        if (loop > 0)
            steering.Remove(connection.Route, loop);
        Leave(connection);
        connection.Close(now);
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

    private static bool HasLongHeader(ReadOnlySpan<byte> packet) => (packet[0] & 0x80) != 0;

    /// <summary>
    /// The destination id follows the first byte in a short header, and the version and its length in a long one.
    /// </summary>
    private static bool TryReadRoute(ReadOnlySpan<byte> packet, out long route) =>
        MemoryMarshal.TryRead(packet[Math.Min(packet.Length, HasLongHeader(packet) ? 6 : 1)..], out route);

    private Connection? Add(
        in NativeAddress remote, int dialled, ReadOnlySpan<byte> packet, Allowance? allowance, TimeSpan now) =>
        _free.TryPeek(out Connection? next) && next.TryOpen(endpoint, remote, dialled, packet, allowance, now) ? Enter() : null;

    private void Leave(Connection connection)
    {
        _byRoute.Remove(connection.Route);
        Open.Remove(connection);
        _free.Push(connection);
    }

    private Connection Enter()
    {
        Connection connection = _free.Pop();
        Open.Add(connection);
        _byRoute[connection.Route] = connection;
        return connection;
    }
}
