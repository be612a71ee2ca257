using Microsoft.Win32.SafeHandles;

namespace Angelfish.Storage;

/// <summary>Where appending goes on. <paramref name="PartialBlock"/> is what the last block of the file holds so far.</summary>
/// <param name="Cut">What was cut off there.</param>
internal sealed record LogTail(SegmentHeader Segment, int End, byte[] PartialBlock, Remainder Cut);

/// <summary>Reads a log at start-up, from its last snapshot on, and readies it for appending.</summary>
internal static class LogReplay
{
    /// <summary>Hands over the records, cuts off a torn tail, makes the rest durable and brings the index up to date.</summary>
    /// <param name="recovers">Whether damage in the last segment is cut off too. A loss of power without flushes leaves
    /// that.</param>
    public static LogTail Run(LogFiles files, LogOwner owner, RecordHandler handler, bool recovers = false)
    {
        int[] segments = LogDirectory.RequireSegments(files);
        using var scan = new LogScan(files, owner);
        using var index = new CommitIndex(files);
        int start = FindStart(files, scan, segments);
        if (start > segments[0] && LacksIndex(files, segments[0], start))
            RebuildIndex(files, scan, segments[0], start);

        SegmentEnd end = scan.Run(start, segments[^1], (kind, body, position) =>
        {
            handler(kind, body, position);
            if (IndexEntry.For(kind, body, position) is IndexEntry entry)
                index.Add(entry);
        });
        if (!recovers)
            scan.ThrowIfDamaged(end);
        index.Sync();
        return CutAt(files, end);
    }

    /// <summary>The segment from which a replay gives the whole state.</summary>
    public static int FindStart(LogFiles files, LogScan scan, int[] segments)
    {
        if (Enumerable.Range(segments[0], segments.Length).Except(segments).FirstOrDefault() is > 0 and int missing)
            throw files.Missing(missing);
        int start = scan.FindReplayStart(segments);
        using var reader = new LogReader(files);
        return start == 1 || reader.ReadMark(start) is not null
            ? start
            : throw files.Damage(
                LogFiles.Position(start, SegmentHeader.Bytes), "no good snapshot is here, and no segment before it");
    }

    /// <summary>The files of the commits between the first snapshot that is kept and the last.</summary>
    private static bool LacksIndex(LogFiles files, int first, int start)
    {
        using var reader = new LogReader(files);
        (long from, long to) = (Pruner.FindFirstCommit(reader, first, start), reader.ReadMark(start)?.CommitIndex ?? 0);
        int[] present = files.Indexes();
        return File.Exists(RebuildMarker(files))
            || (from <= to
                && !(present.Contains((int)CommitIndex.FileOf(from)) && present.Contains((int)CommitIndex.FileOf(to))));
    }

    private static string RebuildMarker(LogFiles files) => Path.Combine(files.Directory, "indexing");

    private static void RebuildIndex(LogFiles files, LogScan scan, int first, int start)
    {
        File.WriteAllBytes(RebuildMarker(files), []);
        files.SyncDirectory();
        using var index = new CommitIndex(files);
        for (int number = first; number < start; number++)
        {
            scan.ThrowIfDamaged(scan.Read(number, isLast: false, (kind, body, position) =>
            {
                if (IndexEntry.For(kind, body, position) is IndexEntry entry)
                    index.Add(entry);
            }));
        }

        index.Sync();
        File.Delete(RebuildMarker(files));
    }

    /// <summary>
    /// The last flush is about to be acted on, and may not be on the disk. It is written again, because after a failed
    /// flush the kernel can keep pages that it takes for clean.
    /// </summary>
    private static LogTail CutAt(LogFiles files, in SegmentEnd end)
    {
        using SafeFileHandle file =
            File.OpenHandle(files.Segment(end.Segment.Number), FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite);
        RandomAccess.SetLength(file, end.End);
        int from = end.LastFlush & -AlignedBuffer.Alignment;
        var last = new byte[end.End - from];
        for (int filled = 0; filled < last.Length;)
        {
            filled += RandomAccess.Read(file, last.AsSpan(filled), from + filled) is > 0 and int count
                ? count
                : throw new EndOfStreamException();
        }

        RandomAccess.Write(file, last, from);
        RandomAccess.FlushToDisk(file);
        return new LogTail(end.Segment, end.End, last[^(end.End % AlignedBuffer.Alignment)..], end.Remainder);
    }
}
