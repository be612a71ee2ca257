using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

[Flags]
internal enum Readiness
{
    None = 0,
    Readable = 1,
    Writable = 2,

    /// <summary>An error or a hang-up. It is reported whether asked for or not.</summary>
    Broken = 4,
}

[Flags]
internal enum FileUse
{
    Read = 0,
    Write = 1,

    /// <summary>Past the page cache.</summary>
    Direct = 2,

    /// <summary>The kernel should not read ahead.</summary>
    SkipsAround = 4,
}

internal readonly record struct PollEvent(int Token, Readiness Readiness);

/// <summary>A run of native memory, laid out as the kernel and ngtcp2 take it.</summary>
internal readonly record struct NativeBytes(nint Address, nint Length);

/// <summary>The system calls in native/os.c. A negative result is minus the error number.</summary>
internal static partial class Os
{
    public const int NotFound = -2;
    public const int WouldBlock = -11;
    public const int InvalidArgument = -22;

    private const string Library = "angelfish_shim";

    public static string Describe(long result) => Marshal.GetPInvokeErrorMessage((int)-result);

    public static int Check(int result, string action) =>
        result >= 0 ? result : throw new IOException($"cannot {action}: {Describe(result)}");

    [LibraryImport(Library, EntryPoint = "af_poll_create")]
    public static partial int CreatePoll();

    [LibraryImport(Library, EntryPoint = "af_poll_watch")]
    public static partial int Watch(int poll, int fd, int token, Readiness readiness, [MarshalAs(UnmanagedType.Bool)] bool known);

    [LibraryImport(Library, EntryPoint = "af_poll_forget")]
    public static partial int Forget(int poll, int fd);

    [LibraryImport(Library, EntryPoint = "af_poll_wait")]
    public static partial int Wait(int poll, Span<PollEvent> events, int capacity, long timeoutNanoseconds);

    [LibraryImport(Library, EntryPoint = "af_doorbell_create")]
    public static partial int CreateDoorbell();

    [LibraryImport(Library, EntryPoint = "af_doorbell_ring")]
    public static partial int RingDoorbell(int fd);

    [LibraryImport(Library, EntryPoint = "af_doorbell_wait")]
    public static partial int WaitForDoorbell(int fd);

    [LibraryImport(Library, EntryPoint = "af_pin_thread")]
    public static partial int PinThread(int core);

    [LibraryImport(Library, EntryPoint = "af_lower_priority")]
    public static partial int LowerThreadPriority(int steps);

    [LibraryImport(Library, EntryPoint = "af_use_huge_pages")]
    public static partial int UseHugePages(nint start, nint length);

    [LibraryImport(Library, EntryPoint = "af_thread_cpu_ns")]
    public static partial long ThreadCpuNanoseconds();

    [LibraryImport(Library, EntryPoint = "af_thread_cpu_clock")]
    public static partial int ThreadCpuClock();

    [LibraryImport(Library, EntryPoint = "af_clock_ns")]
    public static partial long Nanoseconds(int clock);

    [LibraryImport(Library, EntryPoint = "af_close")]
    public static partial int Close(int fd);

    [LibraryImport(Library, EntryPoint = "af_accept")]
    public static partial int Accept(int listener);

    [LibraryImport(Library, EntryPoint = "af_socket_pair")]
    public static partial int CreateSocketPair(Span<int> fds);

    [LibraryImport(Library, EntryPoint = "af_receive")]
    public static partial long Receive(int fd, Span<byte> data, nint length);

    [LibraryImport(Library, EntryPoint = "af_send")]
    public static partial long Send(int fd, ReadOnlySpan<byte> data, nint length);

    /// <summary>The socket counts as readable only once it holds this much, or has ended.</summary>
    [LibraryImport(Library, EntryPoint = "af_wake_at_bytes")]
    public static partial int WakeAtBytes(int fd, int bytes);

    [LibraryImport(Library, EntryPoint = "af_shutdown_sending")]
    public static partial int ShutDownSending(int fd);

    [LibraryImport(Library, EntryPoint = "af_open_for_writing", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int OpenForWriting(string path, [MarshalAs(UnmanagedType.Bool)] bool direct);

    [LibraryImport(Library, EntryPoint = "af_open", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Open(string path, FileUse use);

    [LibraryImport(Library, EntryPoint = "af_create", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Create(string path, UnixFileMode mode);

    [LibraryImport(Library, EntryPoint = "af_allow_owner")]
    public static partial int AllowOwner(int fd);

    [LibraryImport(Library, EntryPoint = "af_allow_directory_owner", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int AllowDirectoryOwner(string path);

    [LibraryImport(Library, EntryPoint = "af_give_to_directory_owner", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int GiveToDirectoryOwner(int fd, string path);

    [LibraryImport(Library, EntryPoint = "af_lock")]
    public static partial int Lock(int fd, [MarshalAs(UnmanagedType.Bool)] bool exclusive);

    [LibraryImport(Library, EntryPoint = "af_length")]
    public static partial long Length(int fd);

    [LibraryImport(Library, EntryPoint = "af_length_at", StringMarshalling = StringMarshalling.Utf8)]
    public static partial long Length(string path);

    [LibraryImport(Library, EntryPoint = "af_owner", StringMarshalling = StringMarshalling.Utf8)]
    public static partial long Owner(string path);

    [LibraryImport(Library, EntryPoint = "af_user")]
    public static partial long User();

    [LibraryImport(Library, EntryPoint = "af_is_out_of_inodes", StringMarshalling = StringMarshalling.Utf8)]
    [return: MarshalAs(UnmanagedType.Bool)]
    public static partial bool IsOutOfInodes(string path);

    [LibraryImport(Library, EntryPoint = "af_make_directory", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int MakeDirectory(string path, UnixFileMode mode);

    [LibraryImport(Library, EntryPoint = "af_rename", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Rename(string from, string to);

    [LibraryImport(Library, EntryPoint = "af_delete", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Delete(string path);

    [LibraryImport(Library, EntryPoint = "af_delete_directory", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int DeleteDirectory(string path);

    [LibraryImport(Library, EntryPoint = "af_read_at")]
    public static partial long ReadAt(int fd, Span<byte> data, nint length, long offset);

    [LibraryImport(Library, EntryPoint = "af_write_at")]
    public static partial long WriteAt(int fd, ReadOnlySpan<byte> data, nint length, long offset);

    [LibraryImport(Library, EntryPoint = "af_write_pieces_at")]
    public static partial long WriteAt(int fd, ReadOnlySpan<NativeBytes> pieces, int count, long offset);

    [LibraryImport(Library, EntryPoint = "af_truncate")]
    public static partial int Truncate(int fd, long length);

    [LibraryImport(Library, EntryPoint = "af_sync_data")]
    public static partial int SyncData(int fd);

    [LibraryImport(Library, EntryPoint = "af_sync")]
    public static partial int Sync(int fd);
}
