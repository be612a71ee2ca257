using System.Globalization;
using System.IO.Enumeration;

namespace Angelfish.Storage;

/// <summary>The names of a log's files, and the two halves of a position: segment number and offset.</summary>
internal sealed class LogFiles(string directory)
{
    private const string SegmentSuffix = ".segment";
    private const string IndexSuffix = ".index";
    private const int Digits = 10;
    private const string DamageKey = "damage";

    /// <summary>However many requests ask for the size at once, they hold one descriptor.</summary>
    private readonly Lock _measuring = new();
    private readonly Lock _syncing = new();
    private DiskException? _syncFailure;

    public string Directory => directory;

    /// <summary>While this file is there, the log may lack what was signed and does not say so itself yet.</summary>
    public string RecoveryMarker => Path.Combine(directory, "recovering");

    /// <summary>While this file is there, the index may lack entries.</summary>
    public string IndexingMarker => Path.Combine(directory, "indexing");

    public string Lock => Path.Combine(directory, "lock");

    public static LogPosition Position(int segment, int offset) => new(((long)segment << 32) | (uint)offset);

    public static int SegmentOf(LogPosition position) => (int)(position.Value >> 32);

    public static int OffsetOf(LogPosition position) => (int)position.Value;

    /// <summary>Whether the bytes were read and are wrong, which neither another try nor another release would change.</summary>
    public static bool IsDamage(Exception error) => error.Data.Contains(DamageKey);

    public static DiskFile OpenOrCreate(string path) => DiskFile.OpenIfThere(path, FileUse.Write) ?? Create(path);

    public string Segment(int number) => PathOf(number, SegmentSuffix);

    public string Index(long number) => PathOf(number, IndexSuffix);

    /// <summary>The numbers of the segments that are there, in order.</summary>
    public int[] Segments() => NumbersOf(SegmentSuffix);

    public int[] Indexes() => NumbersOf(IndexSuffix);

    /// <summary>The size of the segments and the index. A file that is deleted meanwhile counts as empty.</summary>
    public long Bytes()
    {
        static long BytesOf(ref FileSystemEntry entry) =>
            NumberOf(ref entry, SegmentSuffix) > 0 || NumberOf(ref entry, IndexSuffix) > 0 ? entry.Length : 0;
        lock (_measuring)
            return List<long, long>(BytesOf, Enumerable.Sum);
    }

    /// <summary>One failure fails all later calls, since the pruner's may have swallowed a name that the writer made.</summary>
    public void SyncDirectory()
    {
        lock (_syncing)
        {
            try
            {
                if (_syncFailure is null)
                    Disk.SyncDirectory(directory);
            }
            catch (DiskException error)
            {
                _syncFailure = error;
            }

            if (_syncFailure is not null)
                throw _syncFailure;
        }
    }

    public InvalidDataException Missing(int segment) =>
        new($"{Segment(segment)} is missing from the log; put it back, or move the whole log away and run with --recover");

    /// <summary>
    /// A segment appears under its name only once its header is durable, so a bad header is never a torn write.
    /// </summary>
    public void CreateSegment(in SegmentHeader header)
    {
        Span<byte> bytes = stackalloc byte[SegmentHeader.Bytes];
        header.Write(bytes);
        Put(Segment(header.Number), bytes);
    }

    /// <summary>Puts a whole file durably in the place of any that has its name.</summary>
    public void Put(string path, ReadOnlySpan<byte> bytes)
    {
        string fresh = path + ".new";
        Disk.Delete(fresh);
        using (DiskFile file = Create(fresh))
        {
            file.Write(bytes, 0);
            file.Sync();
        }

        DiskException.Check(Os.Rename(fresh, path), "rename", fresh);
        SyncDirectory();
    }

    public InvalidDataException Damage(LogPosition position, string problem) =>
        new($"{Segment(SegmentOf(position))} is damaged at offset {OffsetOf(position)}: {problem}")
        {
            Data = { [DamageKey] = null },
        };

    /// <summary>One run as root must not leave files that the validator's own user cannot open.</summary>
    private static DiskFile Create(string path) => DiskFile.Create(path, isPrivate: true, isForDirectoryOwner: true);

    /// <summary>Zero for any name but those that the log gives.</summary>
    private static int NumberOf(ref FileSystemEntry entry, string suffix) =>
        entry.FileName.Length == Digits + suffix.Length && entry.FileName.EndsWith(suffix) && !entry.IsDirectory
        && int.TryParse(entry.FileName[..Digits], NumberStyles.None, CultureInfo.InvariantCulture, out int number)
            ? number
            : 0;

    private string PathOf(long number, string suffix) =>
        Path.Combine(directory, number.ToString("D10", CultureInfo.InvariantCulture) + suffix);

    private int[] NumbersOf(string suffix) => !Disk.Exists(directory) ? [] :
        List((ref entry) => NumberOf(ref entry, suffix), numbers => numbers.Where(number => number > 0).Order().ToArray());

    /// <summary>The log is listed for each new segment, so this makes no object for each file.</summary>
    private TResult List<T, TResult>(FileSystemEnumerable<T>.FindTransform read, Func<IEnumerable<T>, TResult> gather)
    {
        try
        {
            var options = new EnumerationOptions { AttributesToSkip = default, IgnoreInaccessible = false };
            return gather(new FileSystemEnumerable<T>(directory, read, options));
        }
        catch (Exception error) when (DiskException.From(error, "list", directory) is DiskException named)
        {
            throw named;
        }
    }
}
