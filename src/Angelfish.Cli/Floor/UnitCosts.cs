using System.Net;
using System.Net.Sockets;
using System.Text.Json;
using Angelfish.Crypto;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>The CPU time of the four things that every byte must go through, in nanoseconds a byte.</summary>
internal sealed record UnitCosts(double Link, double Hash, double Log, double Ingress)
{
    private const int BlockBytes = 1 << 20;
    private static readonly TimeSpan Span = TimeSpan.FromSeconds(0.7);

    /// <summary>A transaction is read once, crosses a link to each peer, and is hashed and logged by all.</summary>
    public double FloorMicroseconds(int nodes, int size) =>
        size * (((nodes - 1) * Link) + (nodes * (Hash + Log)) + Ingress) / 1000;

    public static UnitCosts Measure(string directory, int datagramBytes) =>
        new(LinkCost.Measure(Span, datagramBytes), MeasureHash(), MeasureLog(directory), MeasureIngress());

    /// <summary>Noise only ever adds to a cost, and a floor that is too high would flatter.</summary>
    public UnitCosts OrLower(UnitCosts other) =>
        new(Math.Min(Link, other.Link), Math.Min(Hash, other.Hash), Math.Min(Log, other.Log), Math.Min(Ingress, other.Ingress));

    public void Write(Utf8JsonWriter json)
    {
        json.WriteStartObject("ns_per_byte");
        foreach ((string name, double cost) in new[] { ("link", Link), ("hash", Hash), ("log", Log), ("ingress", Ingress) })
            json.WriteRounded(name, cost);
        json.WriteEndObject();
    }

    public override string ToString() => $"link {Link:0.00}, hash {Hash:0.00}, log {Log:0.00}, ingress {Ingress:0.00} ns a byte";

    /// <summary>Repeats a step, which returns its bytes, on this thread.</summary>
    private static double Time(Func<long> step)
    {
        (long bytes, long start) = (0, Os.ThreadCpuNanoseconds());
        for (TimeSpan end = Clock.Now + Span; Clock.Now < end && bytes < 1 << 30;)
            bytes += step();
        return (double)(Os.ThreadCpuNanoseconds() - start) / bytes;
    }

    private static double MeasureHash()
    {
        var block = new byte[BlockBytes];
        Random.Shared.NextBytes(block);
        return Time(() =>
        {
            block[0] = Digest.Of(block)[0];
            return BlockBytes;
        });
    }

    /// <summary>Direct writes, each with its flush. The checksum is not counted.</summary>
    private static double MeasureLog(string directory)
    {
        string path = Path.Combine(directory, $"angelfish-floor-{Path.GetRandomFileName()}");
        int file = Os.OpenForWriting(path, direct: true);
        file = Os.Check(file == Os.InvalidArgument ? Os.OpenForWriting(path, direct: false) : file, $"create {path}");
        File.Delete(path);
        using var block = new AlignedBuffer(4 * BlockBytes);
        Random.Shared.NextBytes(block.Span);
        long offset = 0;
        try
        {
            return Time(() =>
            {
                int written = Os.Check((int)Os.WriteAt(file, block.Span, block.Span.Length, offset), $"write in {directory}");
                Os.Check(Os.SyncData(file), $"flush in {directory}");
                offset += written;
                return written;
            });
        }
        finally
        {
            _ = Os.Close(file);
        }
    }

    private static double MeasureIngress()
    {
        using var listener = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        listener.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        listener.Listen();
        using var client = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        client.Connect(listener.LocalEndPoint ?? throw new IOException("the listener has no address"));
        var sender = new Thread(() =>
        {
            for (var block = new byte[BlockBytes / 8]; client.Send(block, SocketFlags.None, out SocketError error) > 0
                && error == 0;)
            {
                block[0]++;
            }
        });
        double cost;
        using (Socket server = listener.Accept())
        {
            sender.Start();
            var buffer = new byte[BlockBytes / 8];
            cost = Time(() => server.Receive(buffer));
            server.LingerState = new LingerOption(enable: true, 0);
        }

        sender.Join();
        return cost;
    }
}
