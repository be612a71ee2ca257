using System.Runtime.InteropServices;

namespace Angelfish.Storage;

/// <summary>
/// The records of one flush, laid out as in the file, from the start of the block in which they begin. The whole blocks of a
/// large payload are left out, and are written from the buffer that it came in.
/// </summary>
internal sealed class Batch : IDisposable
{
    /// <summary>Lining a payload up wastes half a block, which a smaller one does not repay.</summary>
    public const int LeastBorrowedBytes = 64 * 1024;

    private const int BlockBytes = AlignedBuffer.Alignment;

    private readonly AlignedBuffer _buffer = new(16 << 20);
    private readonly List<(int At, NativeBytes Blocks, PooledBuffer Holder)> _borrowed = new(1024);
    private readonly List<NativeBytes> _pieces = new(2049);
    private int _firstRecordOffset;

    /// <summary>How much of the buffer is filled.</summary>
    private int _used;

    public SegmentHeader Segment { get; private set; }

    /// <summary>The file offset of the buffer's first byte.</summary>
    public int Offset { get; private set; }

    public int End { get; private set; }

    public bool HasSnapshot { get; private set; }

    public int RecordBytes => End - _firstRecordOffset;

    /// <summary>From <see cref="Offset"/> to the end of the last block.</summary>
    public int BlocksBytes => (End - Offset + BlockBytes - 1) & -BlockBytes;

    public List<IndexEntry> IndexEntries { get; } = new(8 * 1024);

    public ReadOnlySpan<byte> PartialBlock => _buffer.Span[(_used & -BlockBytes).._used];

    private LogPosition Position => LogFiles.Position(Segment.Number, End);

    private long Seed => RecordHeader.SeedOf(Segment.Salt, Position);

    public void Begin(in SegmentHeader segment, int end, ReadOnlySpan<byte> partialBlock)
    {
        (Segment, Offset, End, _firstRecordOffset, _used) = (segment, end - partialBlock.Length, end, end, partialBlock.Length);
        partialBlock.CopyTo(_buffer.Span);
        IndexEntries.Clear();
        HasSnapshot = false;
    }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        Span<byte> record = Reserve(head.Length + tail.Length);
        Span<byte> body = record.Slice(RecordHeader.Bytes, head.Length + tail.Length);
        head.CopyTo(body);
        tail.CopyTo(body[head.Length..]);
        if (IndexEntry.For(kind, body, Position) is IndexEntry entry)
            IndexEntries.Add(entry);
        HasSnapshot |= kind == RecordKind.Snapshot;
        return Finish(record, RecordHeader.For(kind, body, _firstRecordOffset, Seed));
    }

    /// <summary>
    /// Direct I/O takes whole blocks of memory to whole blocks of the file. So a filler first moves the record to where its
    /// message lies in the file's blocks as it does in memory. Version 1 of the log has none, and copies.
    /// </summary>
    /// <param name="holder">Its bytes from <paramref name="start"/> on are the message, and must not change any more.</param>
    public LogPosition AppendPayload(ReadOnlySpan<byte> head, PooledBuffer holder, int start)
    {
        ReadOnlySpan<byte> message = holder.Span[start..];
        nint address = holder.Address + start;
        int gap = (int)((address - head.Length - RecordHeader.Bytes - End) & (BlockBytes - 1));
        if (message.Length < LeastBorrowedBytes || Segment.Owner.Version < 2 || gap % RecordHeader.Alignment != 0)
            return Append(RecordKind.Payload, head, message);
        if (gap > 0)
            AppendFiller(gap < RecordHeader.Bytes ? gap + BlockBytes : gap);

        int before = (int)(-address & (BlockBytes - 1)), borrowed = (message.Length - before) & -BlockBytes;
        Span<byte> record = Reserve(head.Length + message.Length - borrowed);
        int messageAt = RecordHeader.Bytes + head.Length;
        head.CopyTo(record[RecordHeader.Bytes..]);
        message[..before].CopyTo(record[messageAt..]);
        message[(before + borrowed)..].CopyTo(record[(messageAt + before)..]);
        _borrowed.Add((_used + messageAt + before, new NativeBytes(address + before, borrowed), holder.Share()));
        return Finish(record, RecordHeader.For(RecordKind.Payload, head, message, _firstRecordOffset, Seed));
    }

    /// <summary>Whole blocks, the last filled up with zeros. The caller may use the list up.</summary>
    public Span<NativeBytes> Blocks()
    {
        (int from, int end) = (0, (_used + BlockBytes - 1) & -BlockBytes);
        _buffer.Span[_used..end].Clear();
        _pieces.Clear();
        foreach ((int at, NativeBytes blocks, _) in _borrowed)
        {
            _pieces.Add(new NativeBytes(_buffer.Address + from, at - from));
            _pieces.Add(blocks);
            from = at;
        }

        if (end > from)
            _pieces.Add(new NativeBytes(_buffer.Address + from, end - from));
        return CollectionsMarshal.AsSpan(_pieces);
    }

    /// <summary>It has been written, or never will be.</summary>
    public void ReleasePayloads()
    {
        foreach ((_, _, PooledBuffer holder) in _borrowed)
            holder.Release();
        _borrowed.Clear();
    }

    public void Dispose()
    {
        ReleasePayloads();
        _buffer.Dispose();
    }

    private void AppendFiller(int stride)
    {
        Span<byte> record = Reserve(stride - RecordHeader.Bytes);
        record.Clear();
        Finish(record, RecordHeader.For(RecordKind.Filler, record[RecordHeader.Bytes..], _firstRecordOffset, Seed));
    }

    /// <summary>Room for a header and this much of a body, with the zeros that follow it.</summary>
    private Span<byte> Reserve(int length)
    {
        int stride = RecordHeader.StrideOf(length);
        _buffer.Reserve(checked(_used + stride + BlockBytes));
        Span<byte> record = _buffer.Span.Slice(_used, stride);
        record[(RecordHeader.Bytes + length)..].Clear();
        return record;
    }

    private LogPosition Finish(Span<byte> record, in RecordHeader header)
    {
        LogPosition position = Position;
        header.Write(record, Seed);
        (_used, End) = (_used + record.Length, checked(End + header.Stride));
        return position;
    }
}
