using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>Another member: its link, and how far we are with dialling it. Only its loop changes it.</summary>
internal sealed class Peer(TimeSpan backOff, int loop) : IPeerLink
{
    /// <summary>Its link, one that we dial and one that it dials.</summary>
    public const int MostConnections = 3;

    /// <summary>Replaced whole by the address book, from its own threads.</summary>
    public volatile NativeAddress[] Addresses = [];

    public Connection? Link;
    public TimeSpan LinkedAt;
    public StallWatch Progress;
    public long Incarnation;

    /// <summary>The connection that we dialled, until it is the link.</summary>
    public Connection? Dial;

    /// <summary>The last connection that another loop accepted from it, until that is the link.</summary>
    public Connection? Adopted;

    /// <summary>Whether the dial is meant to replace the present link.</summary>
    public bool IsReplacing;

    /// <summary>The addresses as they were at the last dial.</summary>
    public NativeAddress[]? DialledAmong;

    /// <summary>Which of the addresses is dialled. It is that of the last link, and moves on with each failure.</summary>
    public int Turn;
    public TimeSpan DialAt;
    public TimeSpan BackOff = backOff;

    public long LastHeardTicks;
    public long RoundTripTicks = TimeSpan.TicksPerHour;
    public Throttle Warnings;

    public int Loop => loop;

    public long QueuedBytes => Link?.QueuedBytes ?? 0;

    public int DatagramBytes { get; set; }

    public TimeSpan LastHeard => new(Volatile.Read(ref LastHeardTicks));

    public TimeSpan? RoundTrip => new(Volatile.Read(ref RoundTripTicks));
}
