using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>What one kind of dialler may cost us: so many unfinished handshakes, and one part in so many of the loop.</summary>
internal sealed class Allowance(int handshakes, int parts)
{
    /// <summary>This much may be spent at once. A handshake takes about a millisecond.</summary>
    private static readonly TimeSpan Burst = TimeSpan.FromMilliseconds(5);

    private TimeSpan _paidUntil;

    /// <summary>The thread's own time, so that nobody is charged for what other processes take.</summary>
    public static TimeSpan CpuTime => new(Os.ThreadCpuNanoseconds() / TimeSpan.NanosecondsPerTick);

    public int Pending { get; set; }

    public bool HasRoom(TimeSpan now) => Pending < handshakes && _paidUntil.Ticks <= now.Ticks + (Burst.Ticks * parts);

    /// <summary>Charges for all since that reading of <see cref="CpuTime"/>.</summary>
    public void Charge(TimeSpan since, TimeSpan now) =>
        _paidUntil = new TimeSpan(Math.Max(_paidUntil.Ticks, now.Ticks) + ((CpuTime - since).Ticks * parts));
}
