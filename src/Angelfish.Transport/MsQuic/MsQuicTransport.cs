using System.Collections.Concurrent;
using System.Runtime.Versioning;
using Angelfish.Runtime;

namespace Angelfish.Transport.MsQuic;

/// <summary>
/// The same links over System.Net.Quic. Its threads and allocations stay on their side of two queues: here, on the loop, it is
/// only decided which connection is a peer's link.
/// </summary>
[SupportedOSPlatform("linux")]
internal sealed class MsQuicTransport : ITransport, ILinkOwner
{
    /// <summary>A peer's streams are not read while this much of it waits for the loop.</summary>
    private const int InboundBytesPerPeer = 4 << 20;

    /// <summary>What a waiting frame counts at the least, which also bounds their number.</summary>
    private const int LeastFrameCost = 1024;

    private readonly TransportOptions _options;
    private readonly EventLoop _loop;
    private readonly Logger _logger;
    private readonly ILinkListener _listener;
    private readonly Peer[] _peers;
    private readonly ConcurrentQueue<(Link Link, LinkNews News, Lane Lane, PooledBuffer Body)> _news = new();
    private readonly Connector _connector;
    private readonly Worker _nudger;
    private bool _mustNudge;

    public MsQuicTransport(TransportOptions options, EventLoop loop, BufferPool pool, Logger logger, ILinkListener listener)
    {
        (_options, _loop, _logger, _listener) = (options, loop, logger, listener);
        _peers = [.. options.Peers.Select(_ => new Peer())];
        _connector = new Connector(options, pool, logger, this, peer => _peers[peer].Link);
        _nudger = new Worker("msquic", _connector.NudgeAll, failure => Environment.FailFast(failure.Message, failure));
    }

    public bool IsPaused { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    public long DroppedFrames { get; private set; }

    public IReadOnlyList<IPeerLink> Peers => _peers;

    /// <summary>Its tasks hold the peers' numbers.</summary>
    public bool TryChange(TransportOptions options, PooledBuffer notice) => false;

    public void Send(int peer, Lane lane, PooledBuffer frame)
    {
        if (_peers[peer].Link is Link link && !link.Lanes[(int)lane].TryAdd(frame))
            DroppedFrames++;
        _mustNudge = true;
    }

    public TimeSpan Run(TimeSpan now)
    {
        for (int left = 4096; left > 0
            && _news.TryDequeue(out (Link Link, LinkNews News, Lane Lane, PooledBuffer Body) next); left--)
        {
            if (next.News == LinkNews.Frame)
                OnFrame(next.Link, next.Lane, next.Body, now);
            else if (next.News == LinkNews.Hello)
                OnHello(next.Link, now);
            else
                OnEnded(next.Link);
        }

        if (_mustNudge)
            _nudger.Wake();
        _mustNudge = false;
        return _news.IsEmpty ? Clock.Never : now;
    }

    public void Dispose()
    {
        _nudger.Dispose();
        _connector.Dispose();
        while (_news.TryDequeue(out (Link Link, LinkNews News, Lane Lane, PooledBuffer Body) next))
        {
            next.Body.Release();
            if (next.News == LinkNews.Ended)
                Array.ForEach(next.Link.Lanes, lane => lane.Dispose());
        }
    }

    void ILinkOwner.Post(Link link, LinkNews news, Lane lane, PooledBuffer body)
    {
        if (news == LinkNews.Frame)
            Interlocked.Add(ref _peers[link.Peer].InboundBytes, Math.Max(LeastFrameCost, body.Length));
        _news.Enqueue((link, news, lane, body));
        _loop.Wake();
    }

    bool ILinkOwner.MustWait(int peer, Lane lane) =>
        (IsPaused && lane == Lane.Bulk) || Volatile.Read(ref _peers[peer].InboundBytes) > InboundBytesPerPeer
        || _listener.ThrottledUntil(peer) > Clock.Now;

    private void OnFrame(Link link, Lane lane, PooledBuffer body, TimeSpan now)
    {
        Interlocked.Add(ref _peers[link.Peer].InboundBytes, -Math.Max(LeastFrameCost, body.Length));
        Volatile.Write(ref _peers[link.Peer].LastHeardTicks, now.Ticks);
        if (_peers[link.Peer].Link == link)
            _listener.OnFrame(link.Peer, lane, body);
        else
            body.Release();
    }

    private void OnHello(Link link, TimeSpan now)
    {
        Peer peer = _peers[link.Peer];
        if (peer.Link == link || link.Closing is CloseCode.Duplicate or CloseCode.Stopping)
            return;
        _mustNudge = true;
        if (peer.Link is not Link old)
        {
            _logger.Info($"link to validator {link.Peer} is up");
        }
        else if (link.Incarnation == old.Incarnation && old.Failure is null
            && LinkChoice.KeepsOlder(
                _options, link.Peer, now - peer.LinkedAt, old.Dialled == link.Peer, link.Dialled == link.Peer))
        {
            link.Closing = CloseCode.Duplicate;
            return;
        }
        else
        {
            old.Closing = CloseCode.Duplicate;
        }

        (peer.Link, peer.LinkedAt) = (link, now);
        Volatile.Write(ref peer.LastHeardTicks, now.Ticks);
        _listener.OnLinkUp(link.Peer);
    }

    private void OnEnded(Link link)
    {
        foreach (OutboundLane lane in link.Lanes)
            lane.Dispose();
        if (_peers[link.Peer].Link != link)
            return;
        _peers[link.Peer].Link = null;
        _logger.Info($"link to validator {link.Peer} is down: {link.OrdinaryCause}");
        _listener.OnLinkDown(link.Peer);
    }

    private sealed class Peer : IPeerLink
    {
        public volatile Link? Link;
        public TimeSpan LinkedAt;
        public long LastHeardTicks;
        public long InboundBytes;

        public int Loop => 0;

        public long QueuedBytes => Link is Link link ? link.Lanes[0].Bytes + link.Lanes[1].Bytes : 0;

        public int DatagramBytes => 0;

        public TimeSpan LastHeard => new(Volatile.Read(ref LastHeardTicks));

        public TimeSpan? RoundTrip => null;
    }
}
