using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>
/// Answers pings. Over a transport that does not see packets it also sends them: they time the round trip, and their answers
/// show that a quiet peer is alive.
/// </summary>
internal sealed class Pinger(ITransport transport, BufferPool pool, TransportOptions options)
{
    private const int MessageBytes = 1 + sizeof(long);

    private readonly long[] _shortestTicks = [.. options.Peers.Select(_ => TimeSpan.TicksPerHour)];
    private TimeSpan _nextAt = transport.SeesPackets ? Clock.Never : TimeSpan.Zero;

    /// <summary>Any thread may ask.</summary>
    public TimeSpan RoundTrip(int peer) =>
        transport.SeesPackets ? transport.RoundTrip(peer) : new(Volatile.Read(ref _shortestTicks[peer]));

    public TimeSpan Run(TimeSpan now)
    {
        if (now < _nextAt)
            return _nextAt;
        for (int peer = 0; peer < _shortestTicks.Length; peer++)
            Send(peer, MessageKind.Ping, now.Ticks);
        return _nextAt = now + (options.KeepAlive / 2);
    }

    public void OnLinkUp(int peer)
    {
        Volatile.Write(ref _shortestTicks[peer], TimeSpan.TicksPerHour);
        if (!transport.SeesPackets)
            Send(peer, MessageKind.Ping, Clock.Now.Ticks);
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

    private void Send(int peer, MessageKind kind, long number)
    {
        PooledBuffer frame = Frame.Rent(pool, MessageBytes);
        Frame.Body(frame)[0] = (byte)kind;
        BinaryPrimitives.WriteInt64LittleEndian(Frame.Body(frame)[1..], number);
        transport.Send(peer, Lane.Control, frame);
        frame.Release();
    }
}
