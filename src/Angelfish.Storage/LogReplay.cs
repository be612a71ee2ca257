using System.Runtime.InteropServices;

namespace Angelfish.Storage;

internal delegate void RecordHandler(RecordKind kind, ReadOnlySpan<byte> body, LogPosition position);

/// <summary>Where appending goes on. <paramref name="PartialBlock"/> is what the last block of the file holds so far.</summary>
internal sealed record LogTail(SegmentHeader Segment, int End, byte[] PartialBlock);

/// <summary>Creates a log, and reads one from start to end.</summary>
internal static class LogReplay
{
    public static void Create(LogFiles files, LogOwner owner)
    {
        Span<byte> salt = stackalloc byte[sizeof(long)];
        Entropy.Fill(salt);
        Directory.CreateDirectory(files.Directory);
        files.CreateSegment(new SegmentHeader(owner, 1, 0, MemoryMarshal.Read<long>(salt)));
    }

    /// <summary>Keeps other processes out of the log until it is disposed of.</summary>
    public static IDisposable Lock(LogFiles files)
    {
        if (files.LastSegment() == 0)
        {
            throw new InvalidDataException(
                $"the log in {files.Directory} is missing. A validator that has forgotten what it signed could sign twice, " +
                "so it does not start without it; put the log back");
        }
        try
        {
            return File.OpenHandle(files.Lock, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
        }
        catch (IOException error) when (error.HResult == -Os.WouldBlock)
        {
            throw new IOException($"another process is running on the log in {files.Directory}; stop it first", error);
        }
    }

    /// <summary>Hands over every record, cuts off a torn tail, makes the rest durable and rebuilds the commit index.</summary>
    public static LogTail Run(LogFiles files, LogOwner owner, RecordHandler handler)
    {
        int last = files.LastSegment();
        AdoptIfUnused(files, owner, last);
        using var reader = new LogReader(files);
        using var commitIndex = new CommitIndex(files);
        commitIndex.Clear();
        SegmentHeader segment = default;
        int end = 0;
        for (int number = 1; number <= last; number++)
        {
            segment = reader.Open(number);
            CheckOwner(files, segment.Owner, owner);
            if (segment.PreviousEnd != end)
                throw files.Damage(LogFiles.Position(number - 1, end), "a record does not match its checksum");
            end = SegmentHeader.Bytes;
            while (LogFiles.Position(number, end) is var position
                && reader.TryRead(position, out RecordHeader header, out var body))
            {
                Handle(files, handler, header.Kind, body, position);
                if (IndexEntry.For(header.Kind, body, position) is IndexEntry entry)
                    commitIndex.Add(entry);
                end += header.Stride;
            }
        }
        if (WasDurable(reader, segment, end))
            throw files.Damage(LogFiles.Position(last, end), "a record that had been flushed does not match its checksum");
        return CutAt(files, reader, segment, end);
    }

    /// <summary>A log without records has promised nothing, so the committee file may still be edited after it is made.</summary>
    private static void AdoptIfUnused(LogFiles files, LogOwner owner, int last)
    {
        using var reader = new LogReader(files);
        if (last == 1 && new FileInfo(files.Segment(1)).Length == SegmentHeader.Bytes && reader.Open(1).Owner is var was
            && was.Validator == owner.Validator && was.ChainId != owner.ChainId)
        {
            Create(files, owner);
        }
    }

    private static void CheckOwner(LogFiles files, LogOwner found, LogOwner expected)
    {
        if (found.ChainId != expected.ChainId)
        {
            throw new InvalidDataException(
                $"the log in {files.Directory} belongs to another committee: its chain id is {found.ChainId}, and the " +
                $"committee file's is {expected.ChainId}. Only addresses may change in that file once a validator has run");
        }
        if (found.Validator != expected.Validator)
        {
            throw new InvalidDataException(
                $"the log in {files.Directory} is that of validator {found.Validator}, not {expected.Validator}");
        }
    }

    private static void Handle(
        LogFiles files, RecordHandler handler, RecordKind kind, ReadOnlySpan<byte> body, LogPosition position)
    {
        try
        {
            handler(kind, body, position);
        }
        catch (InvalidDataException error)
        {
            throw files.Damage(position, error.Message);
        }
    }

    /// <summary>
    /// Whether a later record says that the bytes at <paramref name="end"/> had been flushed before it was written.
    /// </summary>
    private static bool WasDurable(LogReader reader, SegmentHeader segment, int end)
    {
        const int Step = 1 << 20;
        var window = new byte[Step + RecordHeader.Bytes];
        for (int start = end; reader.ReadBytes(start, window) is > 0 and int length; start += Step)
        {
            for (int at = 0; at < Math.Min(length, Step); at += RecordHeader.Alignment)
            {
                long seed = RecordHeader.SeedOf(segment.Salt, LogFiles.Position(segment.Number, start + at));
                if (RecordHeader.TryRead(window.AsSpan(at..length), seed, out RecordHeader header) && header.BatchOffset > end)
                    return true;
            }
        }
        return false;
    }

    /// <summary>What a killed process wrote may not be on the disk yet, and is about to be acted on.</summary>
    private static LogTail CutAt(LogFiles files, LogReader reader, SegmentHeader segment, int end)
    {
        using (var file = new FileStream(files.Segment(segment.Number), FileMode.Open, FileAccess.Write, FileShare.ReadWrite))
        {
            file.SetLength(end);
            file.Flush(flushToDisk: true);
        }
        var partialBlock = new byte[end % AlignedBuffer.Alignment];
        reader.ReadBytes(end - partialBlock.Length, partialBlock);
        return new LogTail(segment, end, partialBlock);
    }
}
