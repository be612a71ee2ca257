using System.Net;
using System.Net.Sockets;
using Angelfish.Transport;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class MsQuicRedialTests
{
    /// <summary>Each takes seconds to drain, so there are many peers, and 10,000 need ANGELFISH_REDIALS=10000.</summary>
    [SkippableFact]
    public async Task Redials_of_dead_peers_leak_nothing()
    {
        Needs.MsQuic();
        var key = LinkKey.Generate();
        IPEndPoint own = new(IPAddress.Loopback, FreePorts.Take(1)), nobody = new(IPAddress.Loopback, FreePorts.Take(1));
        using var dead = new UdpClient(nobody);
        using var dialler = new TestPeer(new TransportOptions
        {
            Kind = TransportKind.MsQuic,
            Self = 0,
            Listen = own,
            Peers = [new(own, key.Public), .. Enumerable.Repeat(new PeerAddress(nobody, LinkKey.Generate().Public), 250)],
            Key = key,
            ChainId = Golden.Fill(1, 32),
            WireVersion = 1,
            MaxControlFrameBytes = 1000,
            MaxBulkFrameBytes = 1000,
            HandshakeTimeout = TimeSpan.FromMilliseconds(20),
            FirstBackOff = TimeSpan.FromMilliseconds(1),
            LongestBackOff = TimeSpan.FromMilliseconds(1),
        });
        int redials = int.TryParse(Environment.GetEnvironmentVariable("ANGELFISH_REDIALS"), out int asked) ? asked : 1000;
        var connectionIds = new HashSet<long>(500 + redials);
        var before = await After(500);
        var after = await After(500 + redials);

        // An undisposed connection holds over 10 KiB.
        Assert.InRange(after.Native - before.Native, long.MinValue, 6 << 20);
        Assert.InRange(after.Managed - before.Managed, long.MinValue, 1 << 20);

        // Each dial that is under way has a socket.
        Assert.InRange(after.Files - before.Files, int.MinValue, 250);

        async Task<(long Native, long Managed, int Files)> After(int dials)
        {
            while (connectionIds.Count < dials)
                connectionIds.Add(BitConverter.ToInt64((await dead.ReceiveAsync().WaitAsync(Wait.Limit)).Buffer, 6));
            long native = NativeHeap.BytesInUse();
            return (native, GC.GetTotalMemory(true), Directory.GetFileSystemEntries("/proc/self/fd").Length);
        }
    }
}
