using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// Notes when a link last made progress. ngtcp2 neither lowers its datagram size nor follows an address, so only a new
/// connection mends a path that has changed. Bytes that wait for credit have not been sent, and do not count.
/// </summary>
internal struct StallWatch(TimeSpan timeout, TimeSpan start)
{
    private PerLane _acknowledged;
    private long _packets;
    private TimeSpan _controlMovedAt = start;
    private TimeSpan _bulkMovedAt = start;
    private TimeSpan _heardAt = start;
    private TimeSpan _heardSince = start;

    /// <summary>From then on the link is in doubt: its path may be broken, or its peer or we may only be slow.</summary>
    public readonly TimeSpan DoubtfulAt => Clock.Earlier(MovedAt, _heardAt) + timeout;

    /// <summary>From then on it is of no use: the peer was heard all along, and has still not acknowledged our data.</summary>
    public readonly TimeSpan HopelessAt =>
        Clock.Later(MovedAt, _heardSince) + timeout + timeout is var end && end < _heardAt + timeout ? end : Clock.Never;

    /// <summary>Each lane counts alone, since votes may pass in small packets while a payload is stuck.</summary>
    private readonly TimeSpan MovedAt => Clock.Earlier(_controlMovedAt, _bulkMovedAt);

    /// <summary>In each turn, before anything is written.</summary>
    public void Observe(in ConnectionState state, TimeSpan now)
    {
        if (HasMoved(state, Lane.Control))
            _controlMovedAt = now;
        if (HasMoved(state, Lane.Bulk))
            _bulkMovedAt = now;
        _acknowledged = state.Acknowledged;
        if (state.PacketsReceived == _packets)
            return;
        if (now >= _heardAt + timeout)
            _heardSince = now;
        (_packets, _heardAt) = (state.PacketsReceived, now);
    }

    private readonly bool HasMoved(in ConnectionState state, Lane lane) =>
        state.Acknowledged[(int)lane] is var bytes && (bytes != _acknowledged[(int)lane] || bytes == state.Sent[(int)lane]);
}
