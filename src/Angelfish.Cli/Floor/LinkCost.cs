using System.Net;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Cli;

/// <summary>One end of a QUIC link on loopback, over which the first end sends frames as fast as the second takes them.</summary>
internal sealed class LinkCost : IRole, ILinkListener, IDisposable
{
    private const int FrameBytes = 1 << 20;
    private const int FramesAhead = 3;

    private readonly EventLoop _loop;
    private readonly ITransport _transport;
    private readonly PooledBuffer _frame;
    private volatile Exception? _failure;
    private volatile int _received;
    private int _sent;
    private bool _isLinked;

    private LinkCost(TransportOptions options, BufferPool pool, Logger logger)
    {
        _loop = new EventLoop("link", core: null, spins: false, failure => _failure = failure);
        _transport = Transports.Create(options, _loop, pool, logger, this);
        _frame = Frame.Rent(pool, FrameBytes);
        Random.Shared.NextBytes(Frame.Body(_frame));
        _loop.Add(this);
    }

    private LinkCost? Receiver { get; set; }

    /// <summary>The CPU time of both ends together, in nanoseconds a byte.</summary>
    public static double Measure(TimeSpan span, int datagramBytes)
    {
        int port = LocalCluster.FindBasePort(nodes: 2);
        LinkKey[] keys = [LinkKey.Generate(), LinkKey.Generate()];
        PeerAddress[] peers =
            [.. keys.Select((key, id) => new PeerAddress(new(IPAddress.Loopback, port + (3 * id)), key.Public))];
        TransportOptions Options(int self) => new()
        {
            MaxDatagramBytes = datagramBytes,
            Self = self,
            Listen = peers[self].Address,
            Peers = peers,
            Key = keys[self],
            ChainId = new byte[32],
            WireVersion = 0,
            MaxControlFrameBytes = 1,
            MaxBulkFrameBytes = FrameBytes,
        };

        using var pool = new BufferPool();
        using var logger = new Logger(Stream.Null);
        using var receiver = new LinkCost(Options(1), pool, logger);
        using var sender = new LinkCost(Options(0), pool, logger) { Receiver = receiver };
        receiver._loop.Start();
        sender._loop.Start();
        Thread.Sleep(span);
        (int frames, TimeSpan cpu) = (receiver._received, Environment.CpuUsage.TotalTime);
        Thread.Sleep(span);
        (frames, cpu) = (receiver._received - frames, Environment.CpuUsage.TotalTime - cpu);
        return frames > 0
            ? cpu.TotalNanoseconds / ((double)frames * FrameBytes)
            : throw new IOException($"nothing crossed a link on loopback. {(sender._failure ?? receiver._failure)?.Message}");
    }

    public TimeSpan Run(TimeSpan now)
    {
        for (; _isLinked && Receiver is not null && _sent - Receiver._received < FramesAhead; _sent++)
            _transport.Send(1, Lane.Bulk, _frame);
        return Clock.Earlier(_transport.Run(now), Receiver is null ? Clock.Never : now + TimeSpan.FromMilliseconds(1));
    }

    public void OnLinkUp(int peer) => (_isLinked, _sent) = (true, Receiver?._received ?? 0);

    public void OnLinkDown(int peer) => _isLinked = false;

    public void OnFrame(int peer, Lane lane, PooledBuffer body)
    {
        _received++;
        body.Release();
    }

    public void Dispose()
    {
        _loop.Stop();
        _transport.Dispose();
        _frame.Release();
        _loop.Dispose();
    }
}
