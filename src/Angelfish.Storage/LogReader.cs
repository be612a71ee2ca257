using Microsoft.Win32.SafeHandles;

namespace Angelfish.Storage;

/// <summary>Reads records and checks them. Each reader serves one thread at a time, and blocks it.</summary>
internal sealed class LogReader(LogFiles files) : IOutputLog, IDisposable
{
    private readonly CommitIndex _commitIndex = new(files);
    private SafeFileHandle? _segment;
    private SegmentHeader _header;
    private byte[] _body = new byte[4096];

    /// <summary>Opens a segment, unless it is the open one.</summary>
    public SegmentHeader Open(int number)
    {
        if (_header.Number == number)
            return _header;
        _segment?.Dispose();
        _header = default;
        if (!File.Exists(files.Segment(number)))
            throw new InvalidDataException($"{files.Segment(number)} is missing from the log; put it back");
        _segment = File.OpenHandle(files.Segment(number), FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        Span<byte> bytes = stackalloc byte[SegmentHeader.Bytes];
        return _header = SegmentHeader.Read(bytes[..ReadBytes(0, bytes)], files, number);
    }

    /// <summary>Reads from the open segment. Returns less than asked for only at the end of the file.</summary>
    public int ReadBytes(int offset, Span<byte> bytes)
    {
        SafeFileHandle segment = _segment ?? throw new InvalidOperationException("No segment is open.");
        int filled = 0;
        while (filled < bytes.Length && RandomAccess.Read(segment, bytes[filled..], (long)offset + filled) is > 0 and int count)
            filled += count;
        return filled;
    }

    /// <summary>The body is valid until the next read.</summary>
    public bool TryRead(LogPosition position, out RecordHeader header, out ArraySegment<byte> body)
    {
        long seed = RecordHeader.SeedOf(Open(LogFiles.SegmentOf(position)).Salt, position);
        int offset = LogFiles.OffsetOf(position);
        Span<byte> bytes = stackalloc byte[RecordHeader.Bytes];
        body = default;
        if (!RecordHeader.TryRead(bytes[..ReadBytes(offset, bytes)], seed, out header))
            return false;
        if (_body.Length < header.Length)
            _body = GC.AllocateUninitializedArray<byte>(Math.Max(header.Length, 2 * _body.Length));
        body = new ArraySegment<byte>(_body, 0, ReadBytes(offset + RecordHeader.Bytes, _body.AsSpan(0, header.Length)));
        return header.Matches(body, seed);
    }

    /// <summary>The message in a record. It is valid until the next read.</summary>
    public ArraySegment<byte> ReadMessage(LogPosition position) => Read(position, out RecordKind kind)[Records.MessageAt(kind)..];

    public OutputRecord ReadCommit(long index, List<OutputVertex> vertices)
    {
        RecordKind kind = default;
        var reader =
            new WireReader(_commitIndex.Find(RecordKind.Output, index) is { IsNone: false } at ? Read(at, out kind) : default);
        OutputRecord record = OutputRecord.Read(ref reader, vertices);
        return kind == RecordKind.Output && reader.IsDone && record.Index == index
            ? record
            : throw new InvalidDataException(
                $"{files.CommitIndex} is wrong for commit {index}; a restart of the validator rebuilds it");
    }

    public LogPosition FindCheckpoint(long commitIndex) => _commitIndex.Find(RecordKind.Checkpoint, commitIndex);

    public void Dispose()
    {
        _segment?.Dispose();
        _commitIndex.Dispose();
    }

    private ArraySegment<byte> Read(LogPosition position, out RecordKind kind)
    {
        if (!TryRead(position, out RecordHeader header, out ArraySegment<byte> body))
            throw files.Damage(position, "a record does not match its checksum");
        kind = header.Kind;
        return body;
    }
}
