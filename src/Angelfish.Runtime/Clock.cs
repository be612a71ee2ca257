using System.Diagnostics;

namespace Angelfish.Runtime;

/// <summary>Monotonic time since the process started.</summary>
internal static class Clock
{
    private static readonly long Origin = Stopwatch.GetTimestamp();

    public static TimeSpan Never => TimeSpan.MaxValue;

    public static TimeSpan Now => Stopwatch.GetElapsedTime(Origin);

    public static TimeSpan Later(TimeSpan left, TimeSpan right) => left > right ? left : right;

    public static TimeSpan Earlier(TimeSpan left, TimeSpan right) => left < right ? left : right;
}
