namespace Angelfish.Storage;

/// <summary>
/// Deletes the oldest segments while the log is over its retention, as far as the protocol lets it. It blocks, so it runs
/// on a thread of its own; any thread may read its figures.
/// </summary>
internal sealed class Pruner : IDisposable
{
    private readonly LogFiles _files;
    private readonly LogReader _reader;
    private readonly Archive _archive;
    private readonly long _retentionBytes;

    /// <summary>Room for the segment that is being filled, and for the flush that ends it.</summary>
    private readonly long _headroomBytes;
    private long _firstCommit;
    private volatile bool _isHeldBack;

    public Pruner(LogFiles files, Committee committee, long retentionBytes, int segmentBytes)
    {
        _headroomBytes = 2L * segmentBytes;
        (_files, _reader, _retentionBytes) = (files, new LogReader(files), retentionBytes);
        _archive = new Archive(_reader, committee);
        int[] segments = LogDirectory.RequireSegments(files);
        using (_reader)
            _firstCommit = FindFirstCommit(_reader, segments[0], segments[^1]);
    }

    /// <summary>Commits before this one may have lost their records.</summary>
    public long FirstCommit => Volatile.Read(ref _firstCommit);

    /// <summary>Whether the log is over its retention with nothing but what the protocol still needs.</summary>
    public bool IsHeldBack => _isHeldBack;

    /// <summary>The first commit after a snapshot that needs nothing before the first segment.</summary>
    public static long FindFirstCommit(LogReader reader, int first, int last) =>
        first == 1 ? 1 : FindMark(reader, first, last)?.CommitIndex + 1 ?? long.MaxValue;

    /// <param name="latest">A segment whose snapshot is durable.</param>
    public void Prune(int latest)
    {
        using LogReader reader = _reader;

        long excess = _files.Bytes() + _headroomBytes - _retentionBytes;
        if (excess > 0 && reader.ReadMark(latest) is SnapshotMark newest)
        {
            long limit = _archive.LastPrunable(newest);
            for (int first = _files.Segments()[0]; excess > 0; first++)
            {
                if (FindMark(reader, first + 1, latest) is not SnapshotMark mark || mark.CommitIndex > limit)
                    break;
                Volatile.Write(ref _firstCommit, mark.CommitIndex + 1);
                excess -= Delete(_files.Segment(first));

                // One at a time, so that no loss of power leaves a hole in the row.
                _files.SyncDirectory();
                foreach (int index in _files.Indexes().Where(index => index < CommitIndex.FileOf(FirstCommit)))
                    excess -= Delete(_files.Index(index));
            }
        }

        _isHeldBack = excess > _headroomBytes;
    }

    public void Dispose() => _reader.Dispose();

    /// <summary>The earliest snapshot whose later commits need nothing before segment <paramref name="first"/>.</summary>
    private static SnapshotMark? FindMark(LogReader reader, int first, int last)
    {
        for (int number = first; number <= last; number++)
        {
            try
            {
                if (reader.ReadMark(number) is SnapshotMark mark
                    && (mark.Oldest.IsNone || LogFiles.SegmentOf(mark.Oldest) >= first))
                {
                    return mark;
                }
            }
            catch (InvalidDataException)
            {
                // A damaged segment is reported to whoever reads it, and must not keep the log from being pruned.
            }
        }

        return null;
    }

    private static long Delete(string path)
    {
        long bytes = new FileInfo(path).Length;
        File.Delete(path);
        return bytes;
    }
}
