using System.Net;
using System.Net.Sockets;

namespace Angelfish.Tests;

/// <summary>Carries datagrams between two loopback ports, and loses, repeats, reorders and corrupts some.</summary>
internal sealed class LossyRelay : IDisposable
{
    private readonly Socket _socket =
        new(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp) { ReceiveBufferSize = 4 << 20 };

    public LossyRelay(IPEndPoint first, IPEndPoint second)
    {
        _socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        new Thread(() => Relay(first, second)) { IsBackground = true }.Start();
    }

    public IPEndPoint Address => (IPEndPoint)_socket.LocalEndPoint;

    public double Loss { get; set; }

    public int Lost { get; private set; }

    public void Dispose() => _socket.Dispose();

    private void Relay(IPEndPoint first, IPEndPoint second)
    {
        var random = new Random(1);
        var buffer = new byte[65536];
        (byte[] Bytes, IPEndPoint To) held = default;
        try
        {
            while (true)
            {
                EndPoint from = new IPEndPoint(IPAddress.Loopback, 0);
                (byte[] Bytes, IPEndPoint To) next =
                    (buffer[.._socket.ReceiveFrom(buffer, ref from)], from.Equals(first) ? second : first);
                if (random.NextDouble() < Loss)
                {
                    Lost++;
                    continue;
                }
                switch (random.NextDouble() < Loss ? random.Next(3) : -1)
                {
                    case 0:
                        _socket.SendTo(next.Bytes, next.To);
                        break;
                    case 1:
                        (next, held) = (held, next);
                        break;
                    case 2:
                        next.Bytes[^1] ^= 1;
                        break;
                }
                if (next.Bytes is not null)
                    _socket.SendTo(next.Bytes, next.To);
            }
        }
        catch (Exception error) when (error is SocketException or ObjectDisposedException)
        {
            // The relay has been disposed of.
        }
    }
}
