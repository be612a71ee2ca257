using System.Globalization;
using System.IO.Enumeration;

namespace Angelfish.Storage;

/// <summary>The names of a log's files, and the two halves of a position: segment number and offset.</summary>
internal sealed class LogFiles(string directory)
{
    private const string SegmentSuffix = ".segment";
    private const string IndexSuffix = ".index";

    public string Directory => directory;

    /// <summary>While this file is there, the log may lack what was signed and does not say so itself yet.</summary>
    public string RecoveryMarker => Path.Combine(directory, "recovering");

    public string Lock => Path.Combine(directory, "lock");

    public static LogPosition Position(int segment, int offset) => new(((long)segment << 32) | (uint)offset);

    public static int SegmentOf(LogPosition position) => (int)(position.Value >> 32);

    public static int OffsetOf(LogPosition position) => (int)position.Value;

    public string Segment(int number) => PathOf(number, SegmentSuffix);

    public string Index(long number) => PathOf(number, IndexSuffix);

    /// <summary>The numbers of the segments that are there, in order.</summary>
    public int[] Segments() => NumbersOf(SegmentSuffix);

    public int[] Indexes() => NumbersOf(IndexSuffix);

    /// <summary>The size of all files. One that is deleted or renamed meanwhile counts as empty.</summary>
    public long Bytes() => List(static (ref entry) => entry.IsDirectory ? 0 : entry.Length).Sum();

    public void SyncDirectory() => Os.Check(Os.SyncPath(directory), $"sync {directory}");

    public InvalidDataException Missing(int segment) => new($"{Segment(segment)} is missing from the log; put it back");

    /// <summary>
    /// A segment appears under its name only once its header is durable, so a bad header is never a torn write.
    /// </summary>
    public void CreateSegment(in SegmentHeader header)
    {
        Span<byte> bytes = stackalloc byte[SegmentHeader.Bytes];
        header.Write(bytes);
        string path = Segment(header.Number);
        using (FileStream file = Streams.CreateFile(path + ".new", FileMode.Create, isPrivate: true))
        {
            file.Write(bytes);
            file.Flush(flushToDisk: true);
        }
        File.Move(path + ".new", path, overwrite: true);
        SyncDirectory();
    }

    public InvalidDataException Damage(LogPosition position, string problem) => new(
        $"{Segment(SegmentOf(position))} is damaged at offset {OffsetOf(position)}: {problem}. " +
        "Do not cut the log, or this validator could sign twice; move the whole of it away, and run with --recover");

    private static int NumberOf(ReadOnlySpan<char> name, string suffix) =>
        name.EndsWith(suffix) && int.TryParse(name[..^suffix.Length], CultureInfo.InvariantCulture, out int number) ? number : 0;

    private string PathOf(long number, string suffix) =>
        Path.Combine(directory, number.ToString("D10", CultureInfo.InvariantCulture) + suffix);

    private int[] NumbersOf(string suffix) => !System.IO.Directory.Exists(directory) ? [] :
        [.. List((ref entry) => entry.IsDirectory ? 0 : NumberOf(entry.FileName, suffix)).Where(number => number > 0).Order()];

    /// <summary>The log is listed for each new segment, so this makes no object for each file.</summary>
    private FileSystemEnumerable<T> List<T>(FileSystemEnumerable<T>.FindTransform read) =>
        new(directory, read, new EnumerationOptions { AttributesToSkip = default, IgnoreInaccessible = false });
}
