using System.Net.NetworkInformation;

namespace Angelfish.Tests;

/// <summary>
/// Hands out loopback ports that nothing listens on, below the kernel's own range and bench's, and never twice.
/// </summary>
internal static class FreePorts
{
    private static int _next = 2000 + (Environment.ProcessId % 40 * 100);

    public static int Take(int count)
    {
        var system = IPGlobalProperties.GetIPGlobalProperties();
        var used =
            system.GetActiveTcpListeners().Concat(system.GetActiveUdpListeners()).Select(address => address.Port).ToHashSet();
        while (true)
        {
            int first = Interlocked.Add(ref _next, count) - count;
            if (!Enumerable.Range(first, count).Any(used.Contains))
                return first;
        }
    }
}
