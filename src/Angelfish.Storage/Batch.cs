namespace Angelfish.Storage;

/// <summary>The records of one flush, laid out as in the file, from the start of the block in which they begin.</summary>
internal sealed class Batch : IDisposable
{
    private readonly AlignedBuffer _buffer = new(16 << 20);
    private int _firstRecordOffset;

    public SegmentHeader Segment { get; private set; }

    /// <summary>The file offset of the buffer's first byte.</summary>
    public int Offset { get; private set; }

    public int End { get; private set; }

    public bool HasSnapshot { get; private set; }

    public int RecordBytes => End - _firstRecordOffset;

    public List<IndexEntry> IndexEntries { get; } = new(8 * 1024);

    public ReadOnlySpan<byte> PartialBlock => _buffer.Span[((End & -AlignedBuffer.Alignment) - Offset)..(End - Offset)];

    public void Begin(in SegmentHeader segment, int end, ReadOnlySpan<byte> partialBlock)
    {
        (Segment, Offset, End, _firstRecordOffset) = (segment, end - partialBlock.Length, end, end);
        partialBlock.CopyTo(_buffer.Span);
        IndexEntries.Clear();
        HasSnapshot = false;
    }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        int length = head.Length + tail.Length;
        int stride = RecordHeader.StrideOf(length);
        _buffer.Reserve(checked(End - Offset + stride + AlignedBuffer.Alignment));
        Span<byte> record = _buffer.Span.Slice(End - Offset, stride);
        Span<byte> body = record.Slice(RecordHeader.Bytes, length);
        head.CopyTo(body);
        tail.CopyTo(body[head.Length..]);
        record[(RecordHeader.Bytes + length)..].Clear();

        LogPosition position = LogFiles.Position(Segment.Number, End);
        long seed = RecordHeader.SeedOf(Segment.Salt, position);
        RecordHeader.For(kind, body, _firstRecordOffset, seed).Write(record, seed);
        if (IndexEntry.For(kind, body, position) is IndexEntry entry)
            IndexEntries.Add(entry);
        HasSnapshot |= kind == RecordKind.Snapshot;
        End = checked(End + stride);
        return position;
    }

    /// <summary>Whole blocks, the last filled up with zeros.</summary>
    public ReadOnlySpan<byte> Blocks()
    {
        Span<byte> blocks = _buffer.Span[..((End - Offset + AlignedBuffer.Alignment - 1) & -AlignedBuffer.Alignment)];
        blocks[(End - Offset)..].Clear();
        return blocks;
    }

    public void Dispose() => _buffer.Dispose();
}
