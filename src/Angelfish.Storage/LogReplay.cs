namespace Angelfish.Storage;

/// <summary>Where appending goes on. <paramref name="PartialBlock"/> is what the last block of the file holds so far.</summary>
/// <param name="Cut">What was cut off there.</param>
/// <param name="Start">The segment whose snapshot the replay began with.</param>
/// <param name="Entries">Those of the records that were replayed, which the index may lack.</param>
internal sealed record LogTail(
    SegmentHeader Segment, int End, byte[] PartialBlock, Remainder Cut, int Start, List<IndexEntry> Entries);

/// <summary>Reads a log at start-up, from its last snapshot on, and readies it for appending.</summary>
internal static class LogReplay
{
    /// <summary>Hands over the records, cuts off a torn tail, and makes the rest durable.</summary>
    /// <param name="recovers">Whether the log is cut at damage too. A loss of power without flushes leaves that.</param>
    public static LogTail Run(
        LogFiles files, LogOwner owner, RecordHandler handler, bool recovers = false, Durability durability = Durability.Fsync)
    {
        int[] segments = LogDirectory.RequireSegments(files);
        List<IndexEntry> entries = [];
        (int start, SegmentEnd end) = Read(files, owner, segments, recovers, (kind, body, position) =>
        {
            handler(kind, body, position);
            if (IndexEntry.For(kind, body, position) is IndexEntry entry)
                entries.Add(entry);
        });
        for (int number = segments[^1]; number > end.Segment.Number; number--)
        {
            Disk.Delete(files.Segment(number));
            files.SyncDirectory();
        }

        Remainder cut = end.Segment.Number < segments[^1] ? Remainder.Damage : end.Remainder;
        return new LogTail(end.Segment, end.End, CutAt(files, end, durability), cut, start, entries);
    }

    /// <summary>The segment from which a replay gives the whole state: the last that starts with a good snapshot.</summary>
    public static int FindStart(LogFiles files, int[] segments, bool recovers = false)
    {
        if (Enumerable.Range(segments[0], segments.Length).Except(segments).FirstOrDefault() is > 0 and int missing)
            throw files.Missing(missing);
        using var reader = new LogReader(files);
        bool IsStart(int number) =>
            number == 1 || (!(recovers && reader.HasDamagedHeader(number)) && reader.ReadMark(number) is not null);
        return Array.FindLast(segments, IsStart) is > 0 and int start
            ? start
            : throw files.Damage(
                LogFiles.Position(segments[0], SegmentHeader.Bytes), "no good snapshot is here, and no segment before it");
    }

    private static (int Start, SegmentEnd End) Read(
        LogFiles files, LogOwner owner, int[] segments, bool recovers, RecordHandler handler)
    {
        using var scan = new LogScan(files, owner);
        using var reader = new LogReader(files);
        try
        {
            int start = FindStart(files, segments, recovers);
            for (int number = start; ; number++)
            {
                bool isLast = number == segments[^1] || (recovers && reader.HasDamagedHeader(number + 1));
                SegmentEnd end = scan.Read(number, isLast, handler);
                if (!recovers)
                    scan.ThrowIfDamaged(end);
                if (isLast || end.Remainder == Remainder.Damage)
                    return (start, end);
            }
        }
        catch (InvalidDataException error) when (LogFiles.IsDamage(error))
        {
            string cure = recovers
                ? "The log cannot be cut there, so move the whole of it away, and run with --recover again"
                : "Run with --recover, which cuts the log there. Never cut it by hand, or this validator could sign twice";
            throw new InvalidDataException($"{error.Message}. {cure}", error);
        }
    }

    /// <summary>
    /// What was read is about to be acted on, and may not be on the disk. After a failed flush the kernel shows bytes and
    /// names that the disk lacks, and another flush does not store them. So all that may be such is written again.
    /// </summary>
    /// <returns>What the last block holds.</returns>
    private static byte[] CutAt(LogFiles files, in SegmentEnd end, Durability durability)
    {
        // No record is written before the segment's name is durable.
        if (end.End == SegmentHeader.Bytes)
            files.CreateSegment(end.Segment);
        using var file = DiskFile.Open(files.Segment(end.Segment.Number), FileUse.Write);
        file.SetLength(end.End);
        var buffer = new byte[1 << 20];
        Span<byte> piece = default;
        for (int at = durability == Durability.Fsync ? end.LastFlush & -AlignedBuffer.Alignment : 0; at < end.End;)
        {
            piece = buffer.AsSpan(0, Math.Min(buffer.Length, end.End - at));
            if (file.Read(piece, at) < piece.Length)
                throw files.Damage(end.Position, "it has become shorter since it was read");
            file.Write(piece, at);
            at += piece.Length;
        }

        file.Sync();
        return [.. piece[^(end.End % AlignedBuffer.Alignment)..]];
    }
}
