namespace Angelfish.Storage;

internal enum Durability
{
    /// <summary>A flush reaches the disk, and survives a loss of power.</summary>
    Fsync,

    /// <summary>A flush reaches the kernel, and survives a killed process only.</summary>
    Os,
}

/// <summary>Puts batches on the disk. It blocks, so it runs on a thread of its own.</summary>
internal sealed class BatchFile : IDisposable
{
    /// <summary>
    /// Small flushes go into zeros that were written this far ahead. The file then keeps its size and its blocks, and a
    /// flush has no metadata to write, which takes a third off its time. Among large flushes the zeros would only be
    /// written over, and cost the disk as much again. More zeros at a time would show in the tail of the latency.
    /// </summary>
    private const int AheadBytes = 256 * 1024;

    /// <summary>
    /// Whatever the durability, a segment is synced in steps as it is written, or closing it would hold up a commit for all of
    /// it. Writing it back without a sync would only move it to the disk's own cache.
    /// </summary>
    private const int LargestStepBytes = 512 * 1024;

    private readonly int _stepBytes;
    private readonly AlignedBuffer _zeros;
    private readonly LogFiles _files;
    private readonly Durability _durability;
    private readonly CommitIndex _commitIndex;
    private int _number;
    private DiskFile _file;
    private long _length;
    private long _synced;
    private int _usualBytes;

    /// <summary>Direct I/O takes a tenth of the processor time of the page cache, but not every file system has it.</summary>
    private bool _isDirect;

    public BatchFile(LogFiles files, int segment, Durability durability, int segmentBytes)
    {
        _zeros = new AlignedBuffer(Math.Min(AheadBytes, segmentBytes + AlignedBuffer.Alignment - 1) & -AlignedBuffer.Alignment);
        _zeros.Span.Clear();
        _stepBytes = Math.Min(segmentBytes / 16, LargestStepBytes);
        (_files, _number, _durability, _isDirect) = (files, segment, durability, durability == Durability.Fsync);
        _commitIndex = new CommitIndex(files);
        _file = Open();
    }

    public void Write(Batch batch)
    {
        if (batch.Segment.Number != _number)
        {
            // The next header will say where this segment ends, so it must be whole whatever the durability.
            Finish(batch.Segment.PreviousEnd);
            _files.CreateSegment(batch.Segment);
            (_number, _length, _synced) = (batch.Segment.Number, 0, 0);
            Reopen();
        }
        long end = (long)batch.Offset + batch.BlocksBytes;
        WriteBlocks(batch);
        batch.ReleasePayloads();
        _usualBytes += (batch.BlocksBytes - _usualBytes) / 16;
        if (end > _length && _durability == Durability.Fsync && Math.Max(batch.BlocksBytes, _usualBytes) <= AheadBytes / 4)
        {
            _file.Write(_zeros.Span, end);
            _length = end + _zeros.Span.Length;
        }

        // A snapshot lets older segments be pruned.
        if (_durability == Durability.Fsync || batch.HasSnapshot || batch.End - _synced >= _stepBytes)
        {
            Sync();
            _synced = batch.End;
        }

        foreach (IndexEntry entry in batch.IndexEntries)
            _commitIndex.Add(entry);
    }

    /// <summary>Ends the segment at its last record, and makes it and its part of the index durable.</summary>
    public void Finish(int end)
    {
        _file.SetLength(end);
        Sync();
        _commitIndex.Sync();
    }

    public void Sync() => _file.SyncData();

    public void Dispose()
    {
        _file.Dispose();
        _commitIndex.Dispose();
        _zeros.Dispose();
    }

    private void WriteBlocks(Batch batch)
    {
        try
        {
            _file.Write(batch.Blocks(), batch.Offset);
        }
        catch (DiskException error) when (_isDirect && error.Result == Os.InvalidArgument)
        {
            _isDirect = false;
            Reopen();
            _file.Write(batch.Blocks(), batch.Offset);
        }
    }

    private void Reopen()
    {
        _file.Close();
        _file = Open();
    }

    private DiskFile Open()
    {
        try
        {
            return DiskFile.Open(_files.Segment(_number), _isDirect ? FileUse.Write | FileUse.Direct : FileUse.Write);
        }
        catch (DiskException error) when (_isDirect && error.Result == Os.InvalidArgument)
        {
            _isDirect = false;
            return Open();
        }
    }
}
