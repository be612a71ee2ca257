using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>Another member: its link, and how far we are with dialling it.</summary>
internal sealed class Peer(TimeSpan backOff)
{
    /// <summary>Replaced whole by the address book, from its own threads.</summary>
    public volatile NativeAddress[] Addresses = [];

    public Connection? Link;
    public TimeSpan LinkedAt;
    public StallWatch Progress;
    public long Incarnation;

    /// <summary>The connection that we dialled, until it is the link.</summary>
    public Connection? Dial;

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
}
