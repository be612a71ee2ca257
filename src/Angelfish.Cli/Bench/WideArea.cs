using System.Net;
using System.Net.Sockets;
using Angelfish.Protocol;
using Angelfish.Runtime;
using Angelfish.Simulation;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Cli;

/// <summary>
/// Holds back the datagrams between local validators by a table of pings. One socket of ours stands for each validator: the
/// others send to it, and get that validator's datagrams from it.
/// </summary>
internal sealed class WideArea : IRole, IDisposable
{
    /// <summary>Datagrams are read and passed on this often, so that few calls and wake-ups serve many.</summary>
    private static readonly TimeSpan LongestTick = TimeSpan.FromMilliseconds(2);

    private readonly CommitteeFile _committee;
    private readonly PingTable _pings;
    private readonly StandIn[] _standIns;
    private readonly Dictionary<int, int> _idByPort;
    private readonly PriorityQueue<Held, (long Due, long Number)> _held = new();
    private readonly byte[] _slots = new byte[Shim.ReceiveSlots * Shim.ReceiveSlotBytes];
    private readonly ReceivedDatagrams[] _received = new ReceivedDatagrams[Shim.ReceiveSlots];
    private readonly BufferPool _pool = new();
    private readonly EventLoop _loop;
    private readonly TimeSpan _tick;
    private volatile Exception? _failure;
    private long _number;

    public WideArea(CommitteeFile committee, PingTable pings)
    {
        (_committee, _pings) = (committee, pings);
        _standIns = [.. committee.Members.Select(member => new StandIn(member.Address.Resolve()))];
        _idByPort = committee.Members.Index().ToDictionary(each => each.Item.Address.Port, each => each.Index);
        _tick = Clock.Earlier(LongestTick, Enumerable.Range(0, _standIns.Length).Max(to => DelayOf(0, to)) / 64);
        _loop = new EventLoop("wide-area", core: null, spins: false, failure => _failure = failure);
        _loop.Add(this);
        _loop.Start();
    }

    public CommitteeFile CommitteeAsSeenBy(int id) => new(
        [.. _committee.Members.Select((member, to) => to == id ? member : member with { Address = _standIns[to].Address })],
        _committee.Committee.Rules);

    public void ThrowIfFailed()
    {
        if (_failure is Exception failure)
            throw new IOException($"the delayed network failed: {failure.Message}", failure);
    }

    public TimeSpan Run(TimeSpan now)
    {
        for (int to = 0; to < _standIns.Length; to++)
            Receive(to, now);

        // On average a datagram has waited half a tick to be read, and would wait another half to be sent.
        while (_held.TryPeek(out Held held, out (long Due, long) order) && order.Due <= (now + _tick).Ticks)
        {
            Shim.Send(ref _standIns[held.From].Udp, _standIns[held.To].Real, held.Bytes.Span, held.Bytes.Length, held.Segment);
            _held.Dequeue().Bytes.Release();
        }

        foreach (StandIn standIn in _standIns)
            Shim.FlushUdp(ref standIn.Udp);
        return now + _tick;
    }

    public void Dispose()
    {
        _loop.Dispose();
        Array.ForEach(_standIns, standIn => standIn.Dispose());
        while (_held.TryDequeue(out Held held, out _))
            held.Bytes.Release();
        _pool.Dispose();
    }

    private TimeSpan DelayOf(int from, int to) => _pings.Ping(new ValidatorId(from), new ValidatorId(to)) / 2;

    private void Receive(int to, TimeSpan now)
    {
        for (int count = Shim.ReceiveSlots, batches = 0; count == Shim.ReceiveSlots && batches < 64; batches++)
        {
            count = Shim.Receive(_standIns[to].Udp, _slots, _received);
            for (int slot = 0; slot < count; slot++)
            {
                ref ReceivedDatagrams got = ref _received[slot];
                if (got.Length == 0 || !_idByPort.TryGetValue(got.From.Port, out int from))
                    continue;
                PooledBuffer bytes = _pool.Copy(_slots.AsSpan(slot * Shim.ReceiveSlotBytes, got.Length));
                _held.Enqueue(new Held(from, to, bytes, got.SegmentLength), ((now + DelayOf(from, to)).Ticks, _number++));
            }
        }
    }

    private readonly record struct Held(int From, int To, PooledBuffer Bytes, int Segment);

    private sealed class StandIn : IDisposable
    {
        public readonly NativeAddress Real;
        public NativeUdp Udp;

        private readonly Socket _socket = Ports.Bind(new(IPAddress.Loopback, 0), ProtocolType.Udp, "the delayed network");

        public StandIn(IPEndPoint real)
        {
            (Real, _socket.SendBufferSize, _socket.ReceiveBufferSize) = (NativeAddress.From(real), 4 << 20, 4 << 20);
            if (!Shim.PrepareUdp(out Udp, (int)_socket.Handle, offload: true))
                throw new InsufficientMemoryException("there is no memory for the queue of datagrams");
        }

        public HostAndPort Address => new("127.0.0.1", (_socket.LocalEndPoint as IPEndPoint)?.Port ?? 0);

        public void Dispose()
        {
            Shim.FreeUdp(ref Udp);
            _socket.Dispose();
        }
    }
}
