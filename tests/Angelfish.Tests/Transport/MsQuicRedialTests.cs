using System.Net;
using System.Net.Sockets;
using Angelfish.Transport;

namespace Angelfish.Tests;

[Collection(nameof(RealProcesses))]
public class MsQuicRedialTests
{
    [SkippableFact]
    public async Task Ten_thousand_redials_of_dead_peers_leak_nothing()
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
            Peers = [new(own, key.Public), .. Enumerable.Repeat(new PeerAddress(nobody, LinkKey.Generate().Public), 16)],
            Key = key,
            ChainId = Golden.Fill(1, 32),
            WireVersion = 1,
            MaxControlFrameBytes = 1000,
            MaxBulkFrameBytes = 1000,
            HandshakeTimeout = TimeSpan.FromMilliseconds(20),
            FirstBackOff = TimeSpan.FromMilliseconds(1),
            LongestBackOff = TimeSpan.FromMilliseconds(1),
        });
        var connectionIds = new HashSet<long>(12_000);
        var before = await After(1000);
        var after = await After(11_000);

        // An undisposed connection holds over 10 KiB.
        Assert.InRange(after.Native - before.Native, long.MinValue, 8 << 20);
        Assert.InRange(after.Managed - before.Managed, long.MinValue, 1 << 20);
        Assert.InRange(after.Files - before.Files, int.MinValue, 64);

        async Task<(long Native, long Managed, int Files)> After(int dials)
        {
            while (connectionIds.Count < dials)
                connectionIds.Add(BitConverter.ToInt64((await dead.ReceiveAsync().WaitAsync(Wait.Limit)).Buffer, 6));
            long native = NativeHeap.BytesInUse();
            return (native, GC.GetTotalMemory(true), Directory.GetFileSystemEntries("/proc/self/fd").Length);
        }
    }
}
