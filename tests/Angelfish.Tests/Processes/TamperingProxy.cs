using System.Net;
using System.Net.Sockets;

namespace Angelfish.Tests;

/// <summary>Stands in front of a client port on loopback, and changes what the node sends to followers.</summary>
internal sealed class TamperingProxy : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);

    public TamperingProxy(int port, Action<Span<byte>> tamper)
    {
        _listener.Start();
        _ = Task.Run(async () =>
        {
            while (true)
                _ = RelayAsync(await _listener.AcceptTcpClientAsync(), port, tamper);
        });
    }

    public string Address => _listener.LocalEndpoint.ToString();

    public void Dispose() => _listener.Dispose();

    private static async Task RelayAsync(TcpClient client, int port, Action<Span<byte>> tamper)
    {
        using (client)
        using (var node = new TcpClient("127.0.0.1", port))
        {
            _ = client.GetStream().CopyToAsync(node.GetStream());
            var buffer = new byte[1 << 20];
            while (await node.GetStream().ReadAsync(buffer) is > 0 and int count)
            {
                tamper(buffer.AsSpan(0, count));
                await client.GetStream().WriteAsync(buffer.AsMemory(0, count));
            }
        }
    }
}
