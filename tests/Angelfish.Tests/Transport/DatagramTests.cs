using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;
using Angelfish.Transport;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

/// <summary>The shim's way out, against a plain socket.</summary>
public class DatagramTests
{
    private const int SocketLevel = 1;

    /// <summary>Linux refuses segmentation offload on a socket with SO_NO_CHECK.</summary>
    private const int NoChecksums = 11;

    [Theory]
    [InlineData(true, false)]
    [InlineData(true, true)]
    [InlineData(false, false)]
    public unsafe void Sends_of_any_size_arrive_in_order_past_those_that_fail(bool offload, bool isRefused)
    {
        using var receiver = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        (receiver.Client.ReceiveBufferSize, receiver.Client.ReceiveTimeout) = (4 << 20, 5000);
        var options = Options(offload);
        using var socket = Ports.Bind(options.Listen, ProtocolType.Udp, "peers");
        using var endpoint = new Endpoint(options, socket);
        socket.SetRawSocketOption(SocketLevel, NoChecksums, BitConverter.GetBytes(isRefused ? 1 : 0));
        var to = NativeAddress.From((IPEndPoint)receiver.Client.LocalEndPoint);
        var nowhere = NativeAddress.From(new IPEndPoint(IPAddress.Loopback, 0));

        // Between them the turns pass the queue's count, its bytes and the size that is copied.
        var random = new Random(1);
        foreach ((int sends, int least, int most) in new[] { (80, 1, 100), (12, 12_000, 16_000), (4, 1, 40_000), (20, 1, 4000) })
        {
            List<byte[]> expected = [];
            for (int i = 0; i < sends; i++)
            {
                var bytes = new byte[random.Next(least, most)];
                random.NextBytes(bytes);
                bool fails = i % 10 == 3;
                expected.AddRange(fails ? [] : bytes.Chunk(1452));
                Shim.Send(ref endpoint.Native->Udp, fails ? nowhere : to, bytes, bytes.Length, 1452);
                Array.Clear(bytes);
            }

            endpoint.Flush();
            IPEndPoint from = null;
            Assert.Equal(expected, expected.Select(_ => receiver.Receive(ref from)).ToList());
            Assert.Equal(0, receiver.Available);
        }

        Assert.Equal(offload && !isRefused, endpoint.UsesSegmentationOffload);
    }

    private static TransportOptions Options(bool offload)
    {
        (var key, var address) = (LinkKey.Generate(), new IPEndPoint(IPAddress.Loopback, FreePorts.Take(1)));
        return new()
        {
            Self = 0,
            Listen = address,
            Peers = [new(address, key.Public)],
            Key = key,
            ChainId = new byte[32],
            WireVersion = 0,
            MaxControlFrameBytes = 1,
            MaxBulkFrameBytes = 1,
            Offload = offload,
        };
    }
}
