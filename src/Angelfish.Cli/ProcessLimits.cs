using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>Names the limits on this process, before they end it where that can be foreseen, and else when they do.</summary>
internal static class ProcessLimits
{
    /// <summary>Nearly twice what a validator among four holds at its peak.</summary>
    private const long AmpleMemoryBytes = 256 << 20;

    /// <summary>The collector reserves half of the address space, and leaves the buffers what the code does not take.</summary>
    private const long AmpleAddressSpaceBytes = 1L << 30;

    private static readonly Lock Ending = new();

    /// <summary>
    /// The runtime reports a thread that it may not start as a want of memory, also from threads of its own, and would abort
    /// with a stack and a core dump. The message is made now, while there is memory for it.
    /// </summary>
    public static void ExplainShortages()
    {
        string limits = string.Concat(
            Describe("ulimit -v", Libc.Resource.AddressSpaceBytes, 1024), Describe("ulimit -d", Libc.Resource.DataBytes, 1024),
            Describe("ulimit -u", Libc.Resource.Threads, 1));
        byte[] message = System.Text.Encoding.UTF8.GetBytes(
            $"error: the system refused memory or a thread; raise {limits}the container's limit on memory or processes\n");
        AppDomain.CurrentDomain.UnhandledException += (_, unhandled) =>
        {
            if (unhandled.ExceptionObject is not Exception error || !IsShortage(error))
                return;
            Ending.Enter();
            if (StandardStream.Error.HasRoomWithin(TimeSpan.FromSeconds(2)))
                _ = Libc.Write(2, message, message.Length);
            Libc.ExitAtOnce(1);
        };
    }

    /// <summary>The framework reports a write past the limit as a bad argument.</summary>
    public static string? ExplainFileSize(ArgumentOutOfRangeException error) =>
        Libc.Limit(Libc.Resource.FileBytes) is long bytes && error.Message.Contains("file length", StringComparison.Ordinal)
            ? $"a file would pass this process's limit of {bytes} bytes; raise ulimit -f"
            : null;

    public static IEnumerable<string> Warnings(NodeSettings settings)
    {
        if (Libc.Limit(Libc.Resource.CpuSeconds) is long seconds)
            yield return $"the system will kill this validator after {seconds} s of processor time; lift ulimit -t";
        if (Libc.Limit(Libc.Resource.FileBytes) is long file && file < 2L * settings.SegmentBytes)
        {
            yield return $"files are limited to {file} bytes, and this validator will stop when a segment of its log needs " +
                "more; raise ulimit -f, or lower segment_bytes";
        }

        if (Libc.Limit(Libc.Resource.AddressSpaceBytes) is < AmpleAddressSpaceBytes and long space)
            yield return $"the address space is limited to {space >> 20} MiB, which load may exhaust; raise ulimit -v";
        if (Libc.Limit(Libc.Resource.DataBytes) is < AmpleMemoryBytes and long data)
            yield return $"memory is limited to {data >> 20} MiB, which load may exhaust; raise ulimit -d";
        if (ContainerMemoryBytes() is < AmpleMemoryBytes and long memory)
        {
            yield return $"memory is limited to {memory >> 20} MiB, and under load the system may kill this validator; " +
                "raise the container's or the unit's limit";
        }
    }

    /// <summary>The collector has found the cgroup's limit, and gives its heap three quarters of it.</summary>
    private static long? ContainerMemoryBytes() =>
        GC.GetGCMemoryInfo().TotalAvailableMemoryBytes is var heap && Libc.Limit(Libc.Resource.AddressSpaceBytes) is null
            ? heap / 3 * 4
            : null;

    private static string Describe(string command, Libc.Resource resource, int unit) =>
        Libc.Limit(resource) is long limit ? $"{command} (now {limit / unit}), or " : "";

    private static bool IsShortage(Exception error) =>
        error is OutOfMemoryException or TypeInitializationException { InnerException: IOException { HResult: Libc.WouldBlock } }
        || (error.InnerException is Exception inner && IsShortage(inner));
}
