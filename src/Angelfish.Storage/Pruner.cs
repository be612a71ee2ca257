namespace Angelfish.Storage;

/// <summary>
/// Deletes the oldest segments while the log is over its retention, as far as the protocol lets it. It writes nothing and can
/// do without the index, so it works on a full disk. It blocks, so it runs on a thread of its own; any thread may read its
/// figures.
/// </summary>
internal sealed class Pruner : IDisposable
{
    private readonly LogFiles _files;
    private readonly LogReader _reader;
    private readonly Archive _archive;
    private readonly Logger _logger;
    private readonly long _retentionBytes;

    /// <summary>Room for the segment that is being filled, and for the flush that ends it.</summary>
    private readonly long _headroomBytes;

    /// <summary>The rules of a snapshot that names none.</summary>
    private readonly EpochMark _firstEpoch;
    private long _firstCommit;
    private Throttle _warnings;
    private volatile bool _isHeldBack;

    public Pruner(LogFiles files, Committee committee, long retentionBytes, int segmentBytes, Logger logger)
    {
        _headroomBytes = 2L * segmentBytes;
        _firstEpoch = EpochMark.Of(committee);
        (_files, _reader, _retentionBytes, _logger) = (files, new LogReader(files), retentionBytes, logger);
        _archive = new Archive(_reader, committee);
        int[] segments = LogDirectory.RequireSegments(files);
        using (_reader)
            _firstCommit = FindFirstCommit(_reader, segments[0], segments[^1], Warn);
    }

    /// <summary>Commits before this one may have lost their records.</summary>
    public long FirstCommit => Volatile.Read(ref _firstCommit);

    /// <summary>Whether the log is over its retention with nothing but what the protocol still needs.</summary>
    public bool IsHeldBack => _isHeldBack;

    /// <summary>The first commit after a snapshot that needs nothing before the first segment.</summary>
    public static long FindFirstCommit(LogReader reader, int first, int last, Action<InvalidDataException> onDamage) =>
        first == 1 ? 1 : FindMark(reader, first, last, onDamage)?.CommitIndex + 1 ?? long.MaxValue;

    /// <param name="latest">A segment whose snapshot, if it has one, is durable.</param>
    public void Prune(int latest)
    {
        using LogReader reader = _reader;

        long excess = _files.Bytes() + _headroomBytes - _retentionBytes;
        if (excess > 0 && ReadMark(reader, latest, Warn) is SnapshotMark newest)
        {
            long limit = LastPrunable(newest);
            for (int first = LogDirectory.RequireSegments(_files)[0]; excess > 0; first++)
            {
                if (FindMark(reader, first + 1, latest, Warn) is not SnapshotMark mark || mark.CommitIndex > limit)
                    break;
                Volatile.Write(ref _firstCommit, mark.CommitIndex + 1);
                excess -= Delete(_files.Segment(first));

                // One at a time, so that no loss of power leaves a hole in the row.
                _files.SyncDirectory();
                foreach (int index in _files.Indexes().Where(index => index < CommitIndex.FileOf(FirstCommit)))
                    excess -= Delete(_files.Index(index));
                _logger.Debug($"pruned {_files.Segment(first)}; the log now starts at commit {FirstCommit}");
            }
        }

        _isHeldBack = excess > _headroomBytes;
    }

    public void Dispose() => _reader.Dispose();

    /// <summary>The earliest snapshot whose later commits need nothing before segment <paramref name="first"/>.</summary>
    private static SnapshotMark? FindMark(LogReader reader, int first, int last, Action<InvalidDataException> onDamage)
    {
        for (int number = first; number <= last; number++)
        {
            if (ReadMark(reader, number, onDamage) is SnapshotMark mark
                && (mark.Oldest.IsNone || LogFiles.SegmentOf(mark.Oldest) >= first))
            {
                return mark;
            }
        }

        return null;
    }

    /// <summary>A damaged segment must not keep the log from being pruned.</summary>
    private static SnapshotMark? ReadMark(LogReader reader, int segment, Action<InvalidDataException> onDamage)
    {
        try
        {
            return reader.ReadMark(segment);
        }
        catch (InvalidDataException error)
        {
            onDamage(error);
            return null;
        }
    }

    private static long Delete(string path)
    {
        long bytes = Disk.Length(path) ?? 0;
        Disk.Delete(path);
        return bytes;
    }

    /// <summary>The exact answer is found through the index. Where that or a record fails, a few more commits are kept.</summary>
    private long LastPrunable(in SnapshotMark newest)
    {
        try
        {
            // The search takes a commit that it does not find for one below the floor.
            long exact = _archive.LastPrunable(newest with { OutputIndex = long.MaxValue });
            if (exact > 0 && !_reader.ReadCommit(RecordKind.Commit, exact + 1).IsEmpty)
                return Math.Min(newest.OutputIndex, exact);
        }
        catch (InvalidDataException error)
        {
            Warn(error);
        }

        EpochMark rules = newest.Epoch ?? _firstEpoch;
        long mostAboveFloor = (long)rules.GarbageDepth * rules.LeadersPerRound;
        return Math.Min(newest.OutputIndex, Math.Max(0, newest.Checkpoint - mostAboveFloor - 1));
    }

    private void Warn(InvalidDataException error)
    {
        if (_warnings.Allows(Clock.Now))
            _logger.Warn($"pruning passes over what it cannot read: {error.Message}");
    }
}
