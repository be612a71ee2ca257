using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;

namespace Angelfish.Tests;

/// <summary>A NAT in front of one port, which a test can narrow or make forget. It takes answers only from that port.</summary>
internal sealed class ChangingPath : IDisposable
{
    private readonly Socket _front = Open(IPAddress.Loopback);
    private readonly ConcurrentDictionary<EndPoint, Socket> _mappings = [];
    private readonly IPEndPoint _target;

    public ChangingPath(IPEndPoint target)
    {
        _target = target;
        Relay(_front, (datagram, from) =>
        {
            LargestSeen = Math.Max(LargestSeen, datagram.Length);
            if (datagram.Length <= LargestInward)
                _mappings.GetOrAdd(from, Map).SendTo(datagram, target);
        });
    }

    public IPEndPoint Address => (IPEndPoint)_front.LocalEndPoint;

    /// <summary>Larger datagrams for the target vanish without a word.</summary>
    public int LargestInward { get; set; } = int.MaxValue;

    public int LargestOutward { get; set; } = int.MaxValue;

    /// <summary>Of the datagrams for the target.</summary>
    public int LargestSeen { get; private set; }

    /// <summary>Senders get new ports, and what comes to their old ones is lost.</summary>
    public void Rebind()
    {
        foreach (EndPoint sender in _mappings.Keys)
        {
            if (_mappings.TryRemove(sender, out Socket mapping))
                mapping.Dispose();
        }
    }

    public void Dispose()
    {
        _front.Dispose();
        Rebind();
    }

    private static Socket Open(IPAddress address)
    {
        var socket = new Socket(address.AddressFamily, SocketType.Dgram, ProtocolType.Udp) { ReceiveBufferSize = 4 << 20 };
        socket.Bind(new IPEndPoint(address, 0));
        return socket;
    }

    private static void Relay(Socket socket, Action<byte[], EndPoint> pass) => new Thread(() =>
    {
        for (var buffer = new byte[65536]; !socket.SafeHandle.IsClosed;)
        {
            try
            {
                EndPoint from = socket.LocalEndPoint;
                pass(buffer[..socket.ReceiveFrom(buffer, ref from)], from);
            }
            catch (Exception error) when (error is SocketException or ObjectDisposedException)
            {
                // This socket, or the one that the datagram was for, has been closed.
            }
        }
    })
    { IsBackground = true }.Start();

    private Socket Map(EndPoint sender)
    {
        Socket mapping = Open(_target.AddressFamily == AddressFamily.InterNetwork ? IPAddress.Loopback : IPAddress.IPv6Loopback);
        Relay(mapping, (datagram, from) =>
        {
            if (from.Equals(_target) && datagram.Length <= LargestOutward)
                _front.SendTo(datagram, sender);
        });
        return mapping;
    }
}
