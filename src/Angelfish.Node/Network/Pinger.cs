using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>
/// Answers pings, and sends them to each peer whose link does not know its round trip. They time it, and their answers show that
/// a quiet peer is alive.
/// </summary>
internal sealed class Pinger(ITransport transport, BufferPool pool, TransportOptions options)
{
    private const int MessageBytes = 1 + sizeof(long);

    private readonly IReadOnlyList<IPeerLink> _peers = transport.Peers;
    private readonly long[] _shortestTicks = [.. options.Peers.Select(_ => TimeSpan.TicksPerHour)];
    private TimeSpan _nextAt;

    /// <summary>Any thread may ask.</summary>
    public TimeSpan RoundTrip(int peer) => _peers[peer].RoundTrip ?? new(Volatile.Read(ref _shortestTicks[peer]));

    public TimeSpan Run(TimeSpan now)
    {
        if (now < _nextAt)
            return _nextAt;
        _nextAt = Clock.Never;
        for (int peer = 0; peer < _peers.Count; peer++)
            _nextAt = TryPing(peer, now) ? now + (options.KeepAlive / 2) : _nextAt;
        return _nextAt;
    }

    public void OnLinkUp(int peer)
    {
        Volatile.Write(ref _shortestTicks[peer], TimeSpan.TicksPerHour);
        TryPing(peer, Clock.Now);
    }

    /// <summary>Returns whether it was a ping or a pong.</summary>
    public bool TryTake(int peer, ReadOnlySpan<byte> message)
    {
        if (message.Length != MessageBytes || (MessageKind)message[0] is not (MessageKind.Ping or MessageKind.Pong))
            return false;
        long sentAt = BinaryPrimitives.ReadInt64LittleEndian(message[1..]);
        if (message[0] == (byte)MessageKind.Ping)
            Send(peer, MessageKind.Pong, sentAt);
        else
            Volatile.Write(ref _shortestTicks[peer], Math.Clamp(Clock.Now.Ticks - sentAt, 0, _shortestTicks[peer]));
        return true;
    }

    private bool TryPing(int peer, TimeSpan now)
    {
        if (_peers[peer].RoundTrip is not null)
            return false;
        Send(peer, MessageKind.Ping, now.Ticks);
        return true;
    }

    private void Send(int peer, MessageKind kind, long number)
    {
        PooledBuffer frame = Frame.Rent(pool, MessageBytes);
        Frame.Body(frame)[0] = (byte)kind;
        BinaryPrimitives.WriteInt64LittleEndian(Frame.Body(frame)[1..], number);
        transport.Send(peer, Lane.Control, frame);
        frame.Release();
    }
}
