using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Angelfish.Chaos;

/// <summary>
/// Stands in front of loopback ports as a NAT would, and loses, repeats, reorders and corrupts some datagrams. It can
/// also hold them back, or cut one direction.
/// </summary>
internal sealed class LossyRelay : IDisposable
{
    private readonly ConcurrentBag<Socket> _sockets = [];
    private readonly BlockingCollection<(long Since, byte[] Bytes, Socket Via, EndPoint To)> _delayed = [];

    public LossyRelay(params IPEndPoint[] targets)
    {
        Addresses = [.. targets.Select(Front)];
        RunUntilDisposed(SendDelayed);
    }

    /// <summary>Where each target is reached.</summary>
    public IPEndPoint[] Addresses { get; }

    public double Loss { get; set; }

    /// <summary>Of each datagram, in either direction.</summary>
    public TimeSpan Delay { get; set; }

    /// <summary>Whether nothing passes from the first address to the second.</summary>
    public Func<EndPoint, EndPoint, bool>? IsCut { get; set; }

    public int Lost { get; private set; }

    public void Dispose()
    {
        while (_sockets.TryTake(out var socket))
            socket.Dispose();
        _delayed.CompleteAdding();
    }

    private static void RunUntilDisposed(Action work) => new Thread(() =>
    {
        try
        {
            work();
        }
        catch (Exception error) when (error is SocketException or InvalidOperationException)
        {
            // The relay has been disposed of.
        }
    })
    { IsBackground = true }.Start();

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
        return (IPEndPoint)front.LocalEndPoint!;
    }

    private Socket Open()
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp) { ReceiveBufferSize = 4 << 20 };
        socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _sockets.Add(socket);
        return socket;
    }

    private void Relay(Socket socket, Func<EndPoint, (Socket, EndPoint)> route) => RunUntilDisposed(() =>
    {
        var random = new Random(1);
        var buffer = new byte[65536];
        (byte[] Bytes, (Socket Via, EndPoint To) Way) held = default;
        while (true)
        {
            EndPoint from = new IPEndPoint(IPAddress.Loopback, 0);
            (byte[] Bytes, (Socket Via, EndPoint To) Way) next = (buffer[..socket.ReceiveFrom(buffer, ref from)], route(from));
            if (random.NextDouble() < Loss || IsCut?.Invoke(from, next.Way.To) == true)
            {
                Lost++;
                continue;
            }

            int mishap = random.NextDouble() < Loss ? random.Next(3) : -1;
            (next, held) = mishap == 0 ? (held, next) : (next, held);
            if (mishap == 1)
                next.Bytes[^1] ^= 1;
            for (int copies = next.Bytes is null ? 0 : mishap == 2 ? 2 : 1; copies > 0; copies--)
                Send(next.Bytes!, next.Way.Via, next.Way.To);
        }
    });

    private void Send(byte[] bytes, Socket via, EndPoint to)
    {
        if (Delay > TimeSpan.Zero)
            _delayed.Add((Stopwatch.GetTimestamp(), bytes, via, to));
        else
            via.SendTo(bytes, to);
    }

    private void SendDelayed()
    {
        foreach ((long since, byte[] bytes, Socket via, EndPoint to) in _delayed.GetConsumingEnumerable())
        {
            if (Delay - Stopwatch.GetElapsedTime(since) is { Ticks: > 0 } rest)
                Thread.Sleep(rest);
            via.SendTo(bytes, to);
        }
    }
}
