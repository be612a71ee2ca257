using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;

namespace Angelfish.Tests;

/// <summary>Stands in front of loopback ports as a NAT would, and loses, repeats, reorders and corrupts some datagrams.</summary>
internal sealed class LossyRelay : IDisposable
{
    private readonly ConcurrentBag<Socket> _sockets = [];

    public LossyRelay(params IPEndPoint[] targets) => Addresses = [.. targets.Select(Front)];

    /// <summary>Where each target is reached.</summary>
    public IPEndPoint[] Addresses { get; }

    public double Loss { get; set; }

    public int Lost { get; private set; }

    public void Dispose()
    {
        while (_sockets.TryTake(out var socket))
            socket.Dispose();
    }

    private IPEndPoint Front(IPEndPoint target)
    {
        Socket front = Open();
        Dictionary<EndPoint, Socket> backs = [];
        Relay(front, sender =>
        {
            if (!backs.TryGetValue(sender, out var back))
                Relay(back = backs[sender] = Open(), _ => (front, sender));
            return (back, target);
        });
        return (IPEndPoint)front.LocalEndPoint;
    }

    private Socket Open()
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp) { ReceiveBufferSize = 4 << 20 };
        socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _sockets.Add(socket);
        return socket;
    }

    private void Relay(Socket socket, Func<EndPoint, (Socket, EndPoint)> route) => new Thread(() =>
    {
        var random = new Random(1);
        var buffer = new byte[65536];
        (byte[] Bytes, (Socket Via, EndPoint To) Way) held = default;
        try
        {
            while (true)
            {
                EndPoint from = new IPEndPoint(IPAddress.Loopback, 0);
                (byte[] Bytes, (Socket Via, EndPoint To) Way) next =
                    (buffer[..socket.ReceiveFrom(buffer, ref from)], route(from));
                if (random.NextDouble() < Loss)
                {
                    Lost++;
                    continue;
                }

                int mishap = random.NextDouble() < Loss ? random.Next(3) : -1;
                (next, held) = mishap == 0 ? (held, next) : (next, held);
                if (mishap == 1)
                    next.Bytes[^1] ^= 1;
                for (int copies = next.Bytes is null ? 0 : mishap == 2 ? 2 : 1; copies > 0; copies--)
                    next.Way.Via.SendTo(next.Bytes, next.Way.To);
            }
        }
        catch (Exception error) when (error is SocketException or ObjectDisposedException)
        {
            // The relay has been disposed of.
        }
    })
    { IsBackground = true }.Start();
}
