using System.Collections.Concurrent;
using System.Net;
using Angelfish.Node;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Chaos;

/// <summary>
/// Stands in the links of a cluster's last member, with every member's link key, and notes the messages that it passes on.
/// </summary>
internal sealed class WireTap : IRole, IDisposable
{
    public const int Tapped = Cluster.Size - 1;

    private readonly BufferPool _pool = new();
    private readonly Logger _logger = new(Stream.Null);
    private readonly EventLoop _loop = new("tap", core: null, spins: false, failure => Environment.FailFast(failure.ToString()));
    private readonly ConcurrentQueue<(int From, int To, Lane Lane, byte[] Message)> _unsent = new();
    private readonly ConcurrentQueue<(int Sender, byte[] Message)> _heard;
    private readonly Random _random = new(1);
    private readonly ITransport[] _doubles;

    /// <summary>Each member gets a double, on a port after the cluster's. Validators find it from their next start.</summary>
    public WireTap(Cluster cluster, ConcurrentQueue<(int Sender, byte[] Message)> heard)
    {
        _heard = heard;
        foreach (int node in Cluster.All)
            cluster.Redirect(node, peer => node == Tapped || peer == Tapped ? DoublePort(peer) : cluster.PeerPort(peer));
        _doubles = [.. Cluster.All.Select(node =>
        {
            TransportOptions options = OptionsOf(cluster, node);
            PeerAddress[] peers = [.. options.Peers.Select((peer, id) => peer with
            {
                Address = new(IPAddress.Loopback, (node == Tapped) != (id == Tapped) ? cluster.PeerPort(id) : DoublePort(id)),
            })];
            return Transports.Create(
                options with { Listen = peers[node].Address, Peers = peers }, _loop, _pool, _logger, new Listener(this, node));
        })];
        _loop.Add(this);
        _loop.Start();

        int DoublePort(int node) => cluster.PeerPort(Cluster.Size) + node;
    }

    /// <summary>The share of messages that is not passed on, so that they are asked for.</summary>
    public double Loss { get; set; }

    public static TransportOptions OptionsOf(Cluster cluster, int node) =>
        NodeSetup.Read(cluster.NodeDirectory(node), NodeSettings.Read(cluster.NodeDirectory(node))).ToTransportOptions();

    /// <summary>Sends a message in the tapped member's name.</summary>
    public void Send(int to, byte[] message)
    {
        _unsent.Enqueue((Tapped, to, Lane.Control, message));
        _loop.Wake();
    }

    public TimeSpan Run(TimeSpan now)
    {
        while (_unsent.TryDequeue(out (int From, int To, Lane Lane, byte[] Message) next))
        {
            PooledBuffer frame = Frame.Copy(_pool, next.Message);
            _doubles[next.From].Send(next.To, next.Lane, frame);
            frame.Release();
        }

        TimeSpan due = _doubles.Min(transport => transport.Run(now));
        return _unsent.IsEmpty ? due : now;
    }

    public void Dispose()
    {
        _loop.Stop();
        Array.ForEach(_doubles, transport => transport.Dispose());
        _loop.Dispose();
        _logger.Dispose();
        _pool.Dispose();
    }

    private sealed class Listener(WireTap tap, int self) : ILinkListener
    {
        public void OnLinkUp(int peer)
        {
        }

        public void OnLinkDown(int peer)
        {
        }

        public void OnFrame(int peer, Lane lane, PooledBuffer body)
        {
            byte[] message = body.Span.ToArray();
            body.Release();
            tap._heard.Enqueue((peer, message));
            if (message[0] != (byte)MessageKind.Pong && tap._random.NextDouble() >= tap.Loss)
                tap._unsent.Enqueue((peer, self, lane, message));
        }
    }
}
