using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Angelfish.Runtime;
using Angelfish.Transport;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

/// <summary>Makes bare connections to a test's transport from one loopback address, and moves them only when told to.</summary>
internal sealed class Dialler : IConnectionListener, IDisposable
{
    private readonly BufferPool _pool = new();
    private readonly TransportOptions _options;
    private readonly Endpoint _endpoint;
    private readonly ConnectionTable _connections;
    private readonly NativeAddress _target;

    public Dialler(TransportOptions options, IPEndPoint target, int capacity = 8)
    {
        (_options, _target) = (options, NativeAddress.From(target));
        _endpoint = EndpointOf(options);
        _connections = new ConnectionTable(_endpoint, new Steering(0), 0);
        _connections.GrowTo(capacity, () => new Connection(options, _pool, this));
    }

    public long BytesReceived { get; private set; }

    public int Retries { get; private set; }

    public static Endpoint EndpointOf(TransportOptions options)
    {
        Socket socket = Ports.Bind(options.Listen, ProtocolType.Udp, "a test");
        socket.ReceiveBufferSize = 4 << 20;
        return new Endpoint(options, socket);
    }

    /// <summary>The first datagram of a handshake, caught on a socket of our own.</summary>
    public static byte[] CaptureInitial(TransportOptions options)
    {
        using var trap = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        using var dialler = new Dialler(options, (IPEndPoint)trap.Client.LocalEndPoint);
        dialler.Dial();
        IPEndPoint from = null;
        return trap.Receive(ref from);
    }

    public Connection Dial(bool greets = false)
    {
        Connection connection = _connections.Dial(0, _target, Clock.Now);
        connection.EndHandshake();
        if (greets)
        {
            PooledBuffer hello = _pool.Rent(Hello.Size);
            Hello.Write(hello.Span, _options.WireVersion, _options.ChainId, Random.Shared.NextInt64());
            connection.TrySend(Lane.Control, hello);
            hello.Release();
        }

        Write(connection);
        return connection;
    }

    /// <summary>Takes what has come, and answers it. One that stalls follows a Retry, and ignores all else.</summary>
    public void Move(bool stalls = false)
    {
        for (ReadOnlySpan<ReceivedDatagrams> received; !(received = _endpoint.Receive()).IsEmpty;)
        {
            for (int slot = 0; slot < received.Length; slot++)
            {
                ReadOnlySpan<byte> packet = _endpoint.Slot(slot);
                bool isRetry = (packet[0] & 0xB0) == 0xB0;
                (BytesReceived, Retries) = (BytesReceived + packet.Length, Retries + (isRetry ? 1 : 0));
                if ((isRetry || !stalls) && _connections.Find(packet) is Connection connection)
                {
                    connection.Read(packet, Clock.Now);
                    Write(connection);
                }
            }
        }

        foreach (Connection connection in stalls ? [] : CollectionsMarshal.AsSpan(_connections.Open))
            Write(connection);
    }

    /// <summary>Forgets its connections. Those that are still in their handshake end without a word.</summary>
    public void Abandon()
    {
        while (_connections.Open.Count > 0)
            _connections.Close(_connections.Open[^1], Clock.Now);
        _endpoint.Flush();
    }

    public bool IsElsewhere(int peer) => false;

    public CloseCode OnHello(Connection connection, ReadOnlySpan<byte> hello) => CloseCode.None;

    public void OnFrame(Connection connection, Lane lane, PooledBuffer body) => body.Release();

    public void Dispose()
    {
        _connections.Dispose();
        _endpoint.Dispose();
        _pool.Dispose();
    }

    private void Write(Connection connection)
    {
        connection.Write(new NativeBytes[1], new NativeBytes[1], Clock.Now);
        _endpoint.Flush();
    }
}
