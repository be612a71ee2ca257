using System.Runtime.InteropServices;

namespace Angelfish.Storage;

/// <summary>Creates a log, and takes one for a process.</summary>
internal static class LogDirectory
{
    public static void Create(LogFiles files, LogOwner owner)
    {
        Span<byte> salt = stackalloc byte[sizeof(long)];
        Entropy.Fill(salt);
        Directory.CreateDirectory(files.Directory);
        files.CreateSegment(new SegmentHeader(owner, 1, 0, MemoryMarshal.Read<long>(salt)));
    }

    /// <summary>Keeps other processes out of the log until it is disposed of.</summary>
    /// <param name="recovers">Whether it may be missing, or be an old copy.</param>
    public static IDisposable Lock(LogFiles files, bool recovers = false)
    {
        if (recovers)
            Directory.CreateDirectory(files.Directory);
        else if (!File.Exists(files.RecoveryMarker))
            RequireSegments(files);

        try
        {
            return File.OpenHandle(files.Lock, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
        }
        catch (IOException error) when (error.HResult == -Os.WouldBlock)
        {
            throw new IOException($"another process is running on the log in {files.Directory}; stop it first", error);
        }
    }

    public static int[] RequireSegments(LogFiles files) => files.Segments() is { Length: > 0 } segments
        ? segments
        : throw new InvalidDataException(
            $"the log in {files.Directory} is missing. A validator that has forgotten what it signed could sign twice, " +
            "so it does not start as if new; put the log back, or run with --recover");

    /// <summary>
    /// Readies a locked log for its replay, and returns whether this start is a recovery. The marker is durable before
    /// anything else changes, so no kill leaves a log that passes for a whole one.
    /// </summary>
    public static bool Prepare(LogFiles files, LogOwner owner, bool recovers)
    {
        if (recovers)
        {
            File.WriteAllBytes(files.RecoveryMarker, []);
            files.SyncDirectory();
            Os.Check(Os.SyncPath(Path.Combine(files.Directory, "..")), $"sync the parent of {files.Directory}");
        }

        recovers = File.Exists(files.RecoveryMarker);
        if (recovers && files.Segments().Length == 0)
        {
            foreach (int number in files.Indexes())
                File.Delete(files.Index(number));
            Create(files, owner);
        }

        AdoptIfUnused(files, owner);
        return recovers;
    }

    /// <summary>The log itself now says, durably, that the validator is recovering.</summary>
    public static void OnRecoveryLogged(LogFiles files)
    {
        File.Delete(files.RecoveryMarker);
        files.SyncDirectory();
    }

    /// <summary>A log without records has promised nothing, so the committee file may still be edited after it is made.</summary>
    private static void AdoptIfUnused(LogFiles files, LogOwner owner)
    {
        using var reader = new LogReader(files);
        if (files.Segments() is [1] && new FileInfo(files.Segment(1)).Length == SegmentHeader.Bytes
            && reader.Open(1).Owner is var was && was.ChainId != owner.ChainId)
        {
            Create(files, owner);
        }
    }
}
