namespace Angelfish.Storage;

/// <summary>Reads records and checks them. Each reader serves one thread at a time, and blocks it.</summary>
/// <param name="readAhead">For a log that is read in order and does not change meanwhile, how much to read at once.</param>
internal sealed class LogReader(LogFiles files, int readAhead = 0) : IOutputLog, IDisposable
{
    private readonly CommitIndex _commitIndex = new(files);
    private readonly byte[] _ahead = new byte[readAhead];
    private (int Offset, int Length) _window;
    private DiskFile? _segment;
    private SegmentHeader _header;
    private byte[] _body = new byte[4096];

    /// <summary>Whether it reads only some of the records, so that the kernel should not read ahead.</summary>
    public bool SkipsAround { get; init; }

    /// <summary>The number of the segment that was read last, or 0.</summary>
    public int OpenSegment => _header.Number;

    /// <summary>That of the open segment.</summary>
    public long SegmentLength
    {
        get
        {
            try
            {
                return Segment.Length;
            }
            catch (DiskException error)
            {
                throw Unreadable(error);
            }
        }
    }

    private DiskFile Segment => _segment ?? throw new InvalidOperationException("No segment is open.");

    /// <summary>Opens a segment, unless it is the open one.</summary>
    public SegmentHeader Open(int number) => TryOpen(number) ? _header : throw files.Missing(number);

    public bool HasDamagedHeader(int number)
    {
        try
        {
            Open(number);
            return false;
        }
        catch (InvalidDataException error) when (LogFiles.IsDamage(error))
        {
            return true;
        }
    }

    /// <summary>Reads from the open segment. Returns less than asked for only at the end of the file.</summary>
    public int ReadBytes(int offset, Span<byte> bytes)
    {
        if (bytes.Length >= _ahead.Length / 2)
            return ReadFile(offset, bytes);
        if (offset < _window.Offset || offset + bytes.Length > _window.Offset + _window.Length)
            _window = (offset, ReadFile(offset, _ahead));
        int count = Math.Min(bytes.Length, _window.Offset + _window.Length - offset);
        _ahead.AsSpan(offset - _window.Offset, count).CopyTo(bytes);
        return count;
    }

    /// <summary>The body is valid until the next read.</summary>
    public bool TryRead(LogPosition position, out RecordHeader header, out ArraySegment<byte> body)
    {
        long seed = RecordHeader.SeedOf(Open(LogFiles.SegmentOf(position)).Salt, position);
        int offset = LogFiles.OffsetOf(position);
        Span<byte> bytes = stackalloc byte[RecordHeader.Bytes];
        (header, body) = (default, default);
        if (offset < 0 || !RecordHeader.TryRead(bytes[..ReadBytes(offset, bytes)], seed, out header))
            return false;
        int padded = header.Stride - RecordHeader.Bytes;
        if (_body.Length < padded)
        {
            // A torn record states more than the file has.
            if (header.Length > SegmentLength - offset)
                return false;
            _body = GC.AllocateUninitializedArray<byte>(Math.Max(padded, 2 * _body.Length));
        }

        body = new ArraySegment<byte>(_body, 0, header.Length);
        return header.Matches(_body.AsSpan(0, ReadBytes(offset + RecordHeader.Bytes, _body.AsSpan(0, padded))), seed);
    }

    /// <summary>The mark of the snapshot that a segment starts with, if it has a good one.</summary>
    public SnapshotMark? ReadMark(int segment)
    {
        if (!TryRead(LogFiles.Position(segment, SegmentHeader.Bytes), out RecordHeader header, out ArraySegment<byte> body))
            return null;
        var reader = new WireReader(body);
        return header.Kind == RecordKind.Snapshot ? SnapshotMark.Read(ref reader) : null;
    }

    /// <summary>The mark with which a replay starts. Each commit from <paramref name="first"/> up to it has a record.</summary>
    public SnapshotMark ReadStart(int segment, long first)
    {
        const long MostPerSegment = int.MaxValue / (RecordHeader.Bytes + OutputRecord.Bytes);
        SnapshotMark mark = ReadMark(segment) ?? default;
        return mark.CommitIndex < first || mark.CommitIndex - first < MostPerSegment * files.Segments().Length
            ? mark
            : throw files.Damage(
                LogFiles.Position(segment, SegmentHeader.Bytes),
                $"its snapshot follows commit {mark.CommitIndex}, but the log has no room for so many");
    }

    public ArraySegment<byte> ReadMessage(LogPosition position)
    {
        if (!TryOpen(LogFiles.SegmentOf(position)))
            return [];
        return TryRead(position, out RecordHeader header, out ArraySegment<byte> body)
            && body.Count >= Records.MessageAt(header.Kind)
            ? body[Records.MessageAt(header.Kind)..]
            : throw files.Damage(position, "a record does not match its checksum, or is too short for its kind");
    }

    public ReadOnlySpan<byte> ReadCommit(RecordKind kind, long index)
    {
        LogPosition at = Find(kind, index);
        if (at.IsNone || !TryOpen(LogFiles.SegmentOf(at)))
            return default;
        return TryReadIndexed(new IndexEntry(kind, index, at), out ArraySegment<byte> body)
            ? body
            : throw files.Damage(
                at, $"this is not the record of commit {index}, unless {files.Index(CommitIndex.FileOf(index))} is wrong. " +
                "'angelfish log verify' tells which");
    }

    /// <summary>An entry is left over when a checkpoint's record was cut off with a torn tail, so each is checked.</summary>
    public LogPosition FindCheckpoint(long commitIndex) =>
        Find(RecordKind.Checkpoint, commitIndex) is { IsNone: false } at && TryOpen(LogFiles.SegmentOf(at))
        && TryReadIndexed(new IndexEntry(RecordKind.Checkpoint, commitIndex, at), out _)
            ? at
            : default;

    /// <summary>Closes its files, which would keep pruned ones on the disk. They are opened again if it is used again.</summary>
    public void Dispose()
    {
        _segment?.Dispose();
        (_segment, _header, _window) = (null, default, default);
        _commitIndex.Dispose();
    }

    /// <summary>A bad sector in an old segment is no more reason to stop a validator than a bad checksum is.</summary>
    private static InvalidDataException Unreadable(DiskException error) => new(error.Message, error);

    private bool TryReadIndexed(in IndexEntry entry, out ArraySegment<byte> body) =>
        TryRead(entry.Position, out RecordHeader header, out body) && IndexEntry.For(header.Kind, body, entry.Position) == entry;

    private LogPosition Find(RecordKind column, long commitIndex)
    {
        try
        {
            return _commitIndex.Find(column, commitIndex);
        }
        catch (DiskException error)
        {
            throw Unreadable(error);
        }
    }

    private bool TryOpen(int number)
    {
        if (_header.Number == number && number != 0)
            return true;
        _segment?.Dispose();
        (_segment, _header, _window) = (null, default, default);
        try
        {
            _segment = DiskFile.OpenIfThere(files.Segment(number), SkipsAround ? FileUse.SkipsAround : FileUse.Read);
        }
        catch (DiskException error)
        {
            throw Unreadable(error);
        }

        if (_segment is null)
            return false;
        Span<byte> bytes = stackalloc byte[SegmentHeader.Bytes];
        _header = SegmentHeader.Read(bytes[..ReadFile(0, bytes)], files, number);
        return true;
    }

    private int ReadFile(int offset, Span<byte> bytes)
    {
        try
        {
            return Segment.Read(bytes, offset);
        }
        catch (DiskException error)
        {
            throw Unreadable(error);
        }
    }
}
