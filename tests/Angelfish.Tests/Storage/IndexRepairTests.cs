using Angelfish.Runtime;
using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>A log of four segments, each with the commits of one index file.</summary>
public sealed class IndexRepairTests : IDisposable
{
    private const int PerFile = CommitIndex.CommitsPerFile;
    private const int Step = 512;
    private static readonly LogOwner Owner = new(Golden.DigestOf(0xC1), default);

    private readonly TemporaryDirectory _directory = new();
    private readonly Logger _logger = new(Stream.Null);
    private readonly LogFiles _files;

    public IndexRepairTests() => _files = new LogFiles(_directory.Path);

    /// <summary>Only some commits are written, among them the last of each file.</summary>
    private static IEnumerable<long> Commits => Enumerable.Range(1, 4 * PerFile / Step).Select(each => (long)each * Step);

    public void Dispose()
    {
        _logger.Dispose();
        _directory.Dispose();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    [InlineData(4)]
    public void Any_file_that_is_missing_or_short_is_made_again(int number)
    {
        Write(default);
        File.Delete(_files.Index(number));
        Assert.Equal(Commits, Repair(default));
        File.WriteAllBytes(_files.Index(number), File.ReadAllBytes(_files.Index(number))[..^8]);
        Assert.Equal(Commits, Repair(default));
    }

    [Fact]
    public void A_damaged_record_costs_only_its_own_entry()
    {
        Write(default);
        using (var index = new CommitIndex(_files))
            Subject.Flip(_files.Segment(2), LogFiles.OffsetOf(index.Find(RecordKind.Commit, PerFile + Step)));
        File.Delete(_files.Index(2));
        Assert.Equal(Commits.Except([PerFile + Step]), Repair(default));
    }

    /// <summary>A rebuilding would put back the entry that is emptied here.</summary>
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_gap_does_not_make_every_start_read_the_whole_log(bool isLatestGap)
    {
        var gap = new Gap(PerFile - Step + 1, 2 * PerFile);
        Write(gap);
        if (!isLatestGap)
            Repair(default);
        using (var index = new CommitIndex(_files))
            index.Add(new IndexEntry(RecordKind.Commit, Step, default));
        Assert.Equal(
            Commits.Skip(1).Where(commit => commit < gap.First || commit > gap.Last), Repair(isLatestGap ? gap : default));
    }

    [Fact]
    public void An_earlier_gap_does_not_get_a_file_for_all_its_commits()
    {
        const long Width = 3L * IndexRepair.MostFilesBeforeGap * PerFile;
        Write(default, leap: Width);
        Assert.Equal(Commits, Repair(new Gap(Width + (3 * PerFile) + 1, 2 * Width)));
        Assert.Equal(4 + IndexRepair.MostFilesBeforeGap, _files.Indexes().Length);
    }

    [Fact]
    public void A_recovery_forgets_the_entries_of_what_it_cuts_off()
    {
        Write(default);
        Subject.Flip(_files.Segment(4), 30);
        Assert.Equal(Commits.Where(commit => commit <= 3 * PerFile), Repair(default, recovers: true));
    }

    /// <param name="leap">How far the last snapshot is ahead of the commits before it.</param>
    private void Write(Gap gap, long leap = 0)
    {
        NewFiles.Make(made => LogDirectory.Create(_files, Owner, made));
        SegmentHeader segment = LogReplay.Run(_files, Owner, null).Segment;
        using var file = new BatchFile(_files, 1, Durability.Os, 1 << 20);
        using var batch = new Batch();
        var header = new byte[SegmentHeader.Bytes];
        foreach (long[] commits in Commits.Chunk(PerFile / Step))
        {
            segment.Write(header);
            batch.Begin(segment, header.Length, header);
            long before = commits[0] - Step + (segment.Number == 4 ? leap : 0);
            batch.Append(RecordKind.Snapshot, new SnapshotMark(before, default, before, 0).Write(new WireWriter(0)).Written, []);
            foreach (long commit in commits.Where(commit => commit < gap.First || commit > gap.Last))
                batch.Append(RecordKind.Commit, BitConverter.GetBytes(commit), []);
            file.Write(batch);
            segment = segment with { Number = segment.Number + 1, PreviousEnd = batch.End };
        }
    }

    /// <summary>Returns the commits that can then be read.</summary>
    private List<long> Repair(Gap gap, bool recovers = false)
    {
        new IndexRepair(_files, Owner, _logger).Run(LogReplay.Run(_files, Owner, (_, _, _) => { }, recovers), 1, gap, recovers);
        using var reader = new LogReader(_files);
        return [.. Commits.Where(commit => !reader.ReadCommit(RecordKind.Commit, commit).IsEmpty)];
    }
}
