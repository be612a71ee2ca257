namespace Angelfish.Storage;

/// <summary>
/// Group commit. One loop appends to the open batch while a worker flushes the one before it, so a flush covers all
/// that gathered during the last. Only the loop may call it, and no call blocks or allocates.
/// </summary>
internal sealed class LogWriter : IDisposable
{
    public const int DefaultSegmentBytes = 128 << 20;

    private readonly BatchFile _file;
    private readonly Worker _worker;
    private readonly int _segmentBytes;
    private readonly Action _onFlushed;
    private Batch _open = new();
    private Batch _flushing = new();
    private long _flushedEnd;

    /// <summary>Stays set after a failure, so nothing later is ever called durable.</summary>
    private volatile bool _isFlushing;

    public LogWriter(
        LogFiles files, LogTail tail, Durability durability, Action onFlushed, Action<Exception> onFailure,
        int segmentBytes = DefaultSegmentBytes)
    {
        (_segmentBytes, _onFlushed) = (segmentBytes, onFlushed);
        _file = new BatchFile(files, tail.Segment.Number, durability);
        _open.Begin(tail.Segment, tail.End, tail.PartialBlock);
        _flushedEnd = LogFiles.Position(tail.Segment.Number, tail.End).Value;
        _worker = new Worker("log", WriteBatch, onFailure);
    }

    /// <summary>Every record that starts before this is durable.</summary>
    public LogPosition FlushedEnd => new(Volatile.Read(ref _flushedEnd));

    /// <summary>The bytes that wait for the next flush.</summary>
    public int PendingBytes => _open.RecordBytes;

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail) =>
        _open.Append(kind, head, tail);

    /// <summary>Starts a flush, unless one is under way or there is nothing to flush.</summary>
    public void Flush()
    {
        if (_isFlushing || PendingBytes == 0)
            return;
        (_open, _flushing) = (_flushing, _open);
        if (_flushing.End < _segmentBytes)
        {
            _open.Begin(_flushing.Segment, _flushing.End, _flushing.PartialBlock);
        }
        else
        {
            SegmentHeader next = _flushing.Segment with { Number = _flushing.Segment.Number + 1, PreviousEnd = _flushing.End };
            Span<byte> header = stackalloc byte[SegmentHeader.Bytes];
            next.Write(header);
            _open.Begin(next, SegmentHeader.Bytes, header);
        }
        _isFlushing = true;
        _worker.Wake();
    }

    /// <summary>Puts all that was appended on the disk, unless a flush has failed.</summary>
    public void Dispose()
    {
        _worker.Dispose();
        using (_file)
        using (_open)
        using (_flushing)
        {
            if (_isFlushing)
                return;
            if (PendingBytes > 0)
                _file.Write(_open);
            _file.Sync();
        }
    }

    private void WriteBatch()
    {
        if (!_isFlushing)
            return;
        _file.Write(_flushing);
        Volatile.Write(ref _flushedEnd, LogFiles.Position(_flushing.Segment.Number, _flushing.End).Value);
        _isFlushing = false;
        _onFlushed();
    }
}
