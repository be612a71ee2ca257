using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>Asks the C library about this process's file descriptors.</summary>
internal static partial class Descriptors
{
    private const string Library = "libc";
    private const int OpenFilesResource = 7;
    private const nuint UnreadBytesRequest = 0x541B;

    /// <summary>How many are open now, or zero without /proc.</summary>
    public static int CountOpen() =>
        Directory.Exists("/proc/self/fd") ? Directory.EnumerateFileSystemEntries("/proc/self/fd").Count() : 0;

    /// <summary>Raises the soft limit of open files to the hard one where that is allowed, and returns the limit.</summary>
    public static int RaiseLimit()
    {
        if (GetLimit(OpenFilesResource, out Limit limit) < 0)
            throw new IOException($"cannot read the limit of open files: {Marshal.GetLastPInvokeErrorMessage()}");
        bool isRaised = SetLimit(OpenFilesResource, limit with { Soft = limit.Hard }) == 0;
        return (int)Math.Min(isRaised ? limit.Hard : limit.Soft, int.MaxValue);
    }

    /// <summary>What the kernel has received on a socket and we have not read.</summary>
    public static int UnreadBytes(int socket) => Control(socket, UnreadBytesRequest, out int bytes) == 0 ? bytes : 0;

    [LibraryImport(Library, EntryPoint = "getrlimit", SetLastError = true)]
    private static partial int GetLimit(int resource, out Limit limit);

    [LibraryImport(Library, EntryPoint = "setrlimit")]
    private static partial int SetLimit(int resource, in Limit limit);

    [LibraryImport(Library, EntryPoint = "ioctl")]
    private static partial int Control(int descriptor, nuint request, out int value);

    private readonly record struct Limit(ulong Soft, ulong Hard);
}
