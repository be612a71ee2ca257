using System.Globalization;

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

    private string PathOf(long number, string suffix) =>
        Path.Combine(directory, number.ToString("D10", CultureInfo.InvariantCulture) + suffix);

    private int[] NumbersOf(string suffix) => !System.IO.Directory.Exists(directory) ? [] :
    [
        .. System.IO.Directory.EnumerateFiles(directory, "*" + suffix)
            .Select(path => int.TryParse(Path.GetFileNameWithoutExtension(path), CultureInfo.InvariantCulture, out int number)
                ? number
                : 0)
            .Where(number => number > 0).Order(),
    ];
}
