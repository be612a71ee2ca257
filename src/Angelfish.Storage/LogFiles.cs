using System.Globalization;

namespace Angelfish.Storage;

/// <summary>The names of a log's files, and the two halves of a position: segment number and offset.</summary>
internal sealed class LogFiles(string directory)
{
    private const string SegmentSuffix = ".segment";

    public string Directory => directory;

    public string CommitIndex => Path.Combine(directory, "commits.index");

    public string Lock => Path.Combine(directory, "lock");

    public static LogPosition Position(int segment, int offset) => new(((long)segment << 32) | (uint)offset);

    public static int SegmentOf(LogPosition position) => (int)(position.Value >> 32);

    public static int OffsetOf(LogPosition position) => (int)position.Value;

    public string Segment(int number) =>
        Path.Combine(directory, number.ToString("D10", CultureInfo.InvariantCulture) + SegmentSuffix);

    /// <summary>The highest segment number, or 0 if there is no segment.</summary>
    public int LastSegment() => !System.IO.Directory.Exists(directory) ? 0 : System.IO.Directory
        .EnumerateFiles(directory, "*" + SegmentSuffix)
        .Select(path => int.TryParse(Path.GetFileNameWithoutExtension(path), CultureInfo.InvariantCulture, out int number)
            ? number
            : 0)
        .DefaultIfEmpty().Max();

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
        Os.Check(Os.SyncPath(directory), $"sync {directory}");
    }

    public InvalidDataException Damage(LogPosition position, string problem) => new(
        $"{Segment(SegmentOf(position))} is damaged at offset {OffsetOf(position)}: {problem}. " +
        "Do not delete or cut the log: without it this validator could sign twice");
}
