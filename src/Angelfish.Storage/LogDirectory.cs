using System.Runtime.InteropServices;

namespace Angelfish.Storage;

/// <summary>Creates a log, and takes one for a process.</summary>
internal static class LogDirectory
{
    /// <summary>Its directory may be there already, as a disk that is mounted for it is.</summary>
    public static void Create(LogFiles files, LogOwner owner, NewFiles made)
    {
        Span<byte> header = stackalloc byte[SegmentHeader.Bytes];
        FirstHeader(owner).Write(header);
        made.AddDirectory(files.Directory);
        made.AddFile(files.Segment(1), header, isPrivate: true);
    }

    /// <summary>Keeps other processes out of the log until it is disposed of.</summary>
    /// <param name="recovers">Whether it may be missing, or be an old copy.</param>
    public static IDisposable Lock(LogFiles files, bool recovers = false)
    {
        if (recovers)
            NewFiles.Make(made => made.AddDirectory(files.Directory));
        else if (!Disk.Exists(files.RecoveryMarker))
            RequireSegments(files);
        return Hold(files, LogFiles.OpenOrCreate(files.Lock), isExclusive: true);
    }

    /// <summary>Keeps a validator out. It writes nothing, since a disk is often read-only after an error.</summary>
    public static IDisposable? LockToRead(LogFiles files) =>
        DiskFile.OpenIfThere(files.Lock, FileUse.Read) is DiskFile file ? Hold(files, file, isExclusive: false) : null;

    public static int[] RequireSegments(LogFiles files) => files.Segments() is { Length: > 0 } segments
        ? segments
        : throw new InvalidDataException(
            $"the log in {files.Directory} is missing. A validator that has forgotten what it signed could sign twice, " +
            "so it does not start as if new; mount its disk or put the log back, or run with --recover");

    /// <summary>
    /// Readies a locked log for its replay, and returns whether this start is a recovery. The marker is durable before
    /// anything is cut or created, so no kill leaves a log that passes for a whole one.
    /// </summary>
    public static bool Prepare(LogFiles files, LogOwner owner, bool recovers)
    {
        // A marker that is there is made again, since its flush may have failed.
        recovers = recovers || Disk.Exists(files.RecoveryMarker);
        if (recovers)
        {
            files.Put(files.RecoveryMarker, []);
            Disk.SyncDirectory(Disk.ParentOf(files.Directory));
        }

        using var reader = new LogReader(files);
        int[] segments = files.Segments();
        if (recovers && (segments is [] || (segments is [1] && reader.HasDamagedHeader(1))))
        {
            foreach (int number in files.Indexes())
                Disk.Delete(files.Index(number));
            files.CreateSegment(FirstHeader(owner));
        }
        else if (segments is [1] && Disk.Length(files.Segment(1)) == SegmentHeader.Bytes && !reader.HasDamagedHeader(1)
            && reader.Open(1).Owner is var found && (found.ChainId != owner.ChainId || found.Version != owner.Version))
        {
            // A log without records has promised nothing, so the committee file may still be edited after it is made.
            files.CreateSegment(FirstHeader(owner));
        }

        return recovers;
    }

    /// <summary>The log itself now says, durably, that the validator is recovering.</summary>
    public static void OnRecoveryLogged(LogFiles files)
    {
        Disk.Delete(files.RecoveryMarker);
        files.SyncDirectory();
    }

    private static SegmentHeader FirstHeader(LogOwner owner)
    {
        Span<byte> salt = stackalloc byte[sizeof(long)];
        Entropy.Fill(salt);
        return new SegmentHeader(owner, 1, 0, MemoryMarshal.Read<long>(salt));
    }

    private static DiskFile Hold(LogFiles files, DiskFile file, bool isExclusive)
    {
        if (file.TryLock(isExclusive))
            return file;
        file.Dispose();
        throw new IOException($"another process is running on the log in {files.Directory}; stop it first");
    }
}
