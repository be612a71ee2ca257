using System.Net.Sockets;
using Angelfish.Runtime;
using Angelfish.Transport;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Chaos;

/// <summary>Dials a validator on a bare connection, since a transport keeps the hello to itself.</summary>
internal sealed class HelloCatcher : IConnectionListener
{
    private byte[]? _hello;

    public static byte[] Catch(TransportOptions options, int peer)
    {
        var catcher = new HelloCatcher();
        using var pool = new BufferPool();
        using var endpoint = new Endpoint(options, Ports.Bind(options.Listen, ProtocolType.Udp, "peers"));
        using var connections = new ConnectionTable(endpoint, new Steering(options.Peers.Count), loop: 0);
        connections.GrowTo(1, () => new Connection(options, pool, catcher));
        Connection connection = connections.Dial(peer, NativeAddress.From(options.Peers[peer].Address), Clock.Now)
            ?? throw new IOException($"cannot dial validator {peer}");
        for (int turn = 0; turn < 500 && catcher._hello is null; turn++, Thread.Sleep(5))
        {
            connection.Write(new NativeBytes[1], new NativeBytes[1], Clock.Now);
            endpoint.Flush();
            for (int slot = 0, count = endpoint.Receive().Length; slot < count; slot++)
                connections.Find(endpoint.Slot(slot))?.Read(endpoint.Slot(slot), Clock.Now);
        }

        return catcher._hello ?? throw new BreachException($"validator {peer} sent no hello");
    }

    public bool IsElsewhere(int peer) => false;

    public CloseCode OnHello(Connection connection, ReadOnlySpan<byte> hello)
    {
        _hello = hello.ToArray();
        return CloseCode.None;
    }

    public void OnFrame(Connection connection, Lane lane, PooledBuffer body) => body.Release();
}
