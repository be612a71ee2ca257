using System.Net;
using System.Net.Sockets;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Simulation;

namespace Angelfish.Cli;

/// <summary>
/// Holds back the datagrams between local validators by a table of pings. Each validator reaches each other one through a
/// socket of ours, and the two sockets of a pair pass on what they get.
/// </summary>
internal sealed class WideArea : IRole, IDisposable
{
    private readonly CommitteeFile _committee;
    private readonly Dictionary<(int From, int To), Lane> _lanes = [];
    private readonly BufferPool _pool = new();
    private readonly EventLoop _loop;
    private volatile Exception? _failure;

    public WideArea(CommitteeFile committee, PingTable pings)
    {
        _committee = committee;
        _loop = new EventLoop("wide-area", core: null, spins: false, failure => _failure = failure);
        foreach ((int from, MemberEntry member) in committee.Members.Index())
        {
            foreach (int to in Enumerable.Range(0, committee.Members.Count).Where(to => to != from))
            {
                Socket socket = Ports.Bind(new IPEndPoint(IPAddress.Loopback, 0), ProtocolType.Udp, "the delayed network");
                socket.SendBufferSize = socket.ReceiveBufferSize = 4 << 20;
                socket.Connect(member.Address.Resolve());
                _lanes[(from, to)] = new Lane(socket, pings.Ping(new ValidatorId(from), new ValidatorId(to)) / 2, _pool);
                _loop.Watch((int)socket.Handle, _lanes[(from, to)], Readiness.Readable);
            }
        }

        _loop.Add(this);
        _loop.Start();
    }

    public CommitteeFile CommitteeAsSeenBy(int id) => new(
        [.. _committee.Members.Select((member, to) => to == id ? member : member with { Address = _lanes[(id, to)].Address })],
        _committee.Committee.Rules);

    public void ThrowIfFailed()
    {
        if (_failure is Exception failure)
            throw new IOException($"the delayed network failed: {failure.Message}", failure);
    }

    public TimeSpan Run(TimeSpan now)
    {
        TimeSpan next = Clock.Never;
        foreach (((int from, int to), Lane lane) in _lanes)
        {
            while (lane.Held.TryPeek(out (TimeSpan Due, PooledBuffer Bytes) datagram) && datagram.Due <= now)
            {
                // One that cannot be sent is lost, as on a real network.
                _ = Os.Send((int)_lanes[(to, from)].Socket.Handle, datagram.Bytes.Span, datagram.Bytes.Length);
                lane.Held.Dequeue().Bytes.Release();
            }

            next = lane.Held.Count > 0 ? Clock.Earlier(next, lane.Held.Peek().Due) : next;
        }

        return next;
    }

    public void Dispose()
    {
        _loop.Dispose();
        foreach (Lane lane in _lanes.Values)
            lane.Socket.Dispose();
        _pool.Dispose();
    }

    private sealed class Lane(Socket socket, TimeSpan delay, BufferPool pool) : IWatcher
    {
        private readonly byte[] _buffer = new byte[2048];

        public Socket Socket => socket;

        public HostAndPort Address => new("127.0.0.1", (socket.LocalEndPoint as IPEndPoint)?.Port ?? 0);

        public Queue<(TimeSpan Due, PooledBuffer Bytes)> Held { get; } = new();

        public void OnReady(Readiness readiness)
        {
            TimeSpan due = Clock.Now + delay;
            for (int count = 0; count < 256
                && Os.Receive((int)socket.Handle, _buffer, _buffer.Length) is > 0 and long length; count++)
            {
                Held.Enqueue((due, pool.Copy(_buffer.AsSpan(0, (int)length))));
            }
        }
    }
}
