namespace Angelfish.Storage;

/// <summary>Brings the index up to date after a replay, and makes it again if a file of it is missing or short.</summary>
internal sealed class IndexRepair(LogFiles files, LogOwner owner, Logger logger)
{
    /// <summary>Before the latest gap may lie earlier ones of any width, and each file that is looked for gets made.</summary>
    public const int MostFilesBeforeGap = 1024;

    /// <param name="firstCommit">The first that is not pruned.</param>
    /// <param name="gap">Commits that need no entries.</param>
    /// <param name="recovers">Whether the index may be newer than the segments.</param>
    public void Run(LogTail tail, long firstCommit, Gap gap, bool recovers)
    {
        using var reader = new LogReader(files);
        using var index = new CommitIndex(files);
        long afterGap = Math.Max(firstCommit, gap.Last + 1);
        SnapshotMark mark = reader.ReadStart(tail.Start, afterGap);
        long[] needed =
        [
            .. LastOfEachFile(firstCommit, Math.Min(gap.First - 1, mark.CommitIndex)).Take(MostFilesBeforeGap),
            .. LastOfEachFile(afterGap, mark.CommitIndex),
        ];
        if (Disk.Exists(files.IndexingMarker) || needed.Any(IsBeyondItsFile))
            Rebuild(index, tail.Start, needed);
        if (recovers)
        {
            foreach (int number in files.Indexes().Where(number => number >= CommitIndex.FileOf(mark.OutputIndex)))
                index.Forget(number, LogFiles.Position(tail.Segment.Number, tail.End));
        }

        foreach (IndexEntry entry in tail.Entries)
            index.Add(entry);
        index.Sync();
        files.SyncDirectory();
    }

    /// <summary>The newest comes first.</summary>
    private static IEnumerable<long> LastOfEachFile(long first, long last)
    {
        for (; last >= first; last = (CommitIndex.FileOf(last) - 1) * CommitIndex.CommitsPerFile)
            yield return last;
    }

    private bool IsBeyondItsFile(long commit) =>
        (Disk.Length(files.Index(CommitIndex.FileOf(commit))) ?? 0) < CommitIndex.LengthWith(commit);

    /// <summary>A damaged record costs only its own entry. A segment that cannot be read is tried again at each start.</summary>
    private void Rebuild(CommitIndex index, int start, long[] needed)
    {
        logger.Info($"making the index in {files.Directory} again, which reads the whole log");
        files.Put(files.IndexingMarker, []);
        using var scan = new LogScan(files, owner);
        bool hasReadAll = true;
        foreach (int number in files.Segments().Where(number => number < start))
        {
            try
            {
                scan.Salvage(number, (kind, body, position) =>
                {
                    if (IndexEntry.For(kind, body, position) is IndexEntry entry)
                        index.Add(entry);
                });
            }
            catch (InvalidDataException error)
            {
                hasReadAll &= LogFiles.IsDamage(error);
                logger.Warn($"the index lacks commits: {error.Message}");
            }
        }

        Array.ForEach(needed, index.Reach);
        index.Sync();
        if (hasReadAll)
            Disk.Delete(files.IndexingMarker);
    }
}
