using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>The C library's calls about the process itself. A failure returns -1, and sets the last error.</summary>
internal static partial class Libc
{
    public const int Interrupted = 4;
    public const int InputOutputError = 5;
    public const int WouldBlock = 11;

    public const short Readable = 1;
    public const short Writable = 4;

    public const nint DefaultAction = 0;
    public const nint Ignore = 1;

    private const string Library = "libc";

    public enum Resource
    {
        CpuSeconds = 0,
        FileBytes = 1,
        DataBytes = 2,
        Threads = 6,
        AddressSpaceBytes = 9,
    }

    /// <summary>The soft limit, or null if there is none.</summary>
    public static long? Limit(Resource resource)
    {
        Span<long> softAndHard = stackalloc long[2];
        return GetLimit(resource, softAndHard) == 0 && softAndHard[0] >= 0 ? softAndHard[0] : null;
    }

    [LibraryImport(Library, EntryPoint = "read", SetLastError = true)]
    public static partial nint Read(int fd, Span<byte> data, nint length);

    [LibraryImport(Library, EntryPoint = "write", SetLastError = true)]
    public static partial nint Write(int fd, ReadOnlySpan<byte> data, nint length);

    [LibraryImport(Library, EntryPoint = "poll")]
    public static partial int Poll(ref PollRequest request, nuint count, int timeoutMilliseconds);

    [LibraryImport(Library, EntryPoint = "signal")]
    public static partial nint SetSignalAction(int signal, nint action);

    [LibraryImport(Library, EntryPoint = "_exit")]
    public static partial void ExitAtOnce(int code);

    [LibraryImport(Library, EntryPoint = "getrlimit")]
    private static partial int GetLimit(Resource resource, Span<long> softAndHard);

    public readonly record struct PollRequest(int Descriptor, short Wanted, short Ready = 0);
}
