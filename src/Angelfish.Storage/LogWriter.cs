namespace Angelfish.Storage;

/// <param name="Number">Counts the flushes from 1.</param>
internal readonly record struct FlushReport(long Number, int Bytes, TimeSpan Took);

/// <summary>
/// Group commit. One loop appends to the open batch while a worker flushes the one before it, so a flush covers all
/// that gathered during the last. Only the loop may call it, and no call blocks or allocates.
/// </summary>
internal sealed class LogWriter : IDisposable
{
    /// <summary>A segment is at least this many times as large as its snapshot.</summary>
    private const int SegmentsPerSnapshot = 8;

    private readonly BatchFile _file;
    private readonly Worker _worker;
    private readonly int _segmentBytes;
    private readonly Action _onFlushed;
    private Batch _open = new();
    private Batch _flushing = new();
    private long _flushedEnd;
    private long _snapshotBytes;
    private volatile int _snapshotSegment;

    /// <summary>Stays set after a failure, so nothing later is ever called durable.</summary>
    private volatile bool _isFlushing;

    public LogWriter(
        LogFiles files, LogTail tail, Durability durability, int segmentBytes, Action onFlushed, Action<Exception> onFailure)
    {
        (_segmentBytes, _onFlushed) = (segmentBytes, onFlushed);
        _file = new BatchFile(files, tail.Segment.Number, durability, segmentBytes);
        _open.Begin(tail.Segment, tail.End, tail.PartialBlock);
        _flushedEnd = LogFiles.Position(tail.Segment.Number, tail.End).Value;
        _worker = new Worker("log", WriteBatch, onFailure);
    }

    /// <summary>Every record that starts before this is durable.</summary>
    public LogPosition FlushedEnd => new(Volatile.Read(ref _flushedEnd));

    public Published<FlushReport> LastFlush { get; } = new();

    /// <summary>The bytes that wait for the next flush.</summary>
    public int PendingBytes => _open.RecordBytes;

    /// <summary>Every segment but the first starts with a snapshot, which must be the next record when this is set.</summary>
    public bool NeedsSnapshot => _open.Segment.Number > 1 && _open.End == SegmentHeader.Bytes;

    /// <summary>The last segment whose snapshot this writer has made durable. Any thread may ask.</summary>
    public int SnapshotSegment => _snapshotSegment;

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        if (kind == RecordKind.Snapshot)
            _snapshotBytes = head.Length + tail.Length;
        return _open.Append(kind, head, tail);
    }

    /// <summary>As <see cref="Append"/>, for a message that fills a buffer from there on. A large one is not copied.</summary>
    public LogPosition AppendPayload(ReadOnlySpan<byte> head, PooledBuffer holder, int start) =>
        _open.AppendPayload(head, holder, start);

    /// <summary>Puts all that was appended on the disk from the calling thread. No flush may be under way.</summary>
    public void FlushNow()
    {
        (_open, _flushing, _isFlushing) = (_flushing, _open, true);
        _open.Begin(_flushing.Segment, _flushing.End, _flushing.PartialBlock);
        WriteBatch();
        _file.Sync();
    }

    /// <summary>Starts a flush, unless one is under way or there is nothing to flush.</summary>
    public void Flush()
    {
        if (_isFlushing || PendingBytes == 0)
            return;
        (_open, _flushing) = (_flushing, _open);
        if (_flushing.End < Math.Max(_segmentBytes, Math.Min(SegmentsPerSnapshot * _snapshotBytes, 1 << 30)))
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
        using (Batch one = _open, other = _flushing)
        {
            if (_isFlushing)
                return;
            if (PendingBytes > 0)
                FlushNow();
            _open.Append(RecordKind.Stop, default, default);
            _file.Write(_open);
            _file.Finish(_open.End);
        }
    }

    private void WriteBatch()
    {
        if (!_isFlushing)
            return;
        TimeSpan start = Clock.Now;
        _file.Write(_flushing);
        LastFlush.Value = new FlushReport(LastFlush.Value.Number + 1, _flushing.RecordBytes, Clock.Now - start);
        if (_flushing.HasSnapshot)
            _snapshotSegment = _flushing.Segment.Number;
        Volatile.Write(ref _flushedEnd, LogFiles.Position(_flushing.Segment.Number, _flushing.End).Value);
        _isFlushing = false;
        _onFlushed();
    }
}
