using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>What the runbook tells an operator to do about a damaged log or a full disk, wherever the trouble lies.</summary>
[Collection(nameof(RealProcesses))]
public class CureTests
{
    private const int InVersion = 4, InHeader = 30, InFirstRecord = 100, InLaterRecord = 9000;

    [Fact]
    public async Task A_validator_runs_with_damage_before_the_last_segment_until_retention_takes_it()
    {
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 5);
        Action restore = subject.Save();
        int last = subject.Log.Segments()[^1];
        foreach ((int segment, int offset) in
            from segment in (int[])[1, 3, last - 1]
            from offset in (int[])[InHeader, InFirstRecord, InLaterRecord]
            select (segment, offset))
        {
            restore();
            Subject.Flip(subject.Log.Segment(segment), offset);
            Assert.StartsWith($"{subject.Log.Segment(segment)} is damaged at offset", Assert.Single(subject.Problems()));
            subject.DeleteIndex();
            await subject.Start([]);
            await subject.SubmitUntil(() => true);
            await subject.Stop();
            await AssertRetentionTakes(subject, [], segment);
        }
    }

    [SkippableFact]
    public async Task A_validator_runs_with_an_old_segment_that_cannot_be_read()
    {
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 5);
        using var disk = new FaultyDisk(subject.Directory);
        string[] badSectors = await disk.Launcher(new Fault($"*:read:{subject.Log.Segment(2)}", Fault.InputOutput));
        subject.DeleteIndex();
        await subject.Start(badSectors);
        Assert.Contains($"cannot read {subject.Log.Segment(2)}: Input/output error", subject.Process.Errors);
        await subject.Stop();
        await AssertRetentionTakes(subject, badSectors, 2);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    public async Task Recover_cuts_the_last_segment_wherever_it_is_damaged(int segments)
    {
        using var subject = await Subject.WithPeer();
        await subject.Cluster.Start([1]);
        await subject.Fill(segments);
        Action restore = subject.Save();
        string last = subject.Log.Segment(subject.Log.Segments()[^1]);
        foreach (int offset in (int[])[InVersion, InHeader, InFirstRecord, InLaterRecord])
        {
            restore();
            Subject.Flip(last, offset);
            Assert.Matches($"{last} is damaged at offset .* Run with --recover", await subject.FailToStart([]));
            await Recover(subject);
        }
    }

    [Fact]
    public async Task A_log_that_cannot_be_cut_or_has_a_hole_is_moved_away_and_recovered()
    {
        using var subject = await Subject.WithPeer();
        await subject.Cluster.Start([1]);
        await subject.Fill(segments: 4);
        File.Delete(subject.Log.Segment(2));
        Assert.Contains("or move the whole log away", await subject.FailToStart([], "--retention", "64KiB"));
        Assert.True(File.Exists(subject.Log.Segment(1)));

        int[] segments = subject.Log.Segments();
        Array.ForEach(segments[..^1], number => File.Delete(subject.Log.Segment(number)));
        Subject.Flip(subject.Log.Segment(segments[^1]), InFirstRecord);
        Assert.Contains("move the whole of it away", await subject.FailToStart([], "--recover"));
        Directory.Move(subject.Log.Directory, subject.Log.Directory + ".old");
        await Recover(subject);
    }

    [Fact]
    public async Task An_index_that_is_short_or_damaged_is_named_and_made_again()
    {
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 5);
        Action restore = subject.Save();
        string index = subject.Log.Index(1);
        byte[] whole = File.ReadAllBytes(index);
        int checkpoint = Enumerable.Range(0, whole.Length / 24).Select(commit => (24 * commit) + 16)
            .First(at => BitConverter.ToInt64(whole, at) != 0);

        // An offset and a segment's number, in each of the three columns.
        foreach (int offset in (int[])[0, 24 + 8 + 4, checkpoint, -1])
        {
            restore();
            if (offset < 0)
                File.WriteAllBytes(index, whole[..30]);
            else
                Subject.Flip(index, offset);
            Assert.Matches($"^{index} lacks commit .*; delete it", Assert.Single(subject.Problems()));
            if (offset >= 0)
                File.Delete(index);
            await AssertStartsSound(subject);
        }
    }

    [Fact]
    public async Task The_oldest_segments_go_by_hand_or_by_a_lower_retention_before_anything_new_is_written()
    {
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 9);
        File.Delete(subject.Log.Segment(1));
        await AssertStartsSound(subject);
        await subject.Start([], "--retention", "256KiB", "--log-level", "debug");
        Assert.Matches($"(?s) debug pruned {subject.Log.Segment(2)}.* debug replayed from segment", subject.Process.Errors);
        await subject.SubmitUntil(() => subject.Process.Errors.Contains(" debug the log goes on in "));
        await subject.AssertGoesOn();
    }

    /// <summary>Others take all the room that is left, and all that the first, failed start frees.</summary>
    [SkippableTheory]
    [InlineData("size=1m", "cat /dev/zero >> other", "make room on that disk, or lower --retention")]
    [InlineData("nr_inodes=40", "while touch other$((n += 1)); do :; done", "out of inodes")]
    public async Task A_lower_retention_cures_a_completely_full_disk(string limit, string fill, string cause)
    {
        await Needs.Namespace("--mount", "mount", "-t", "tmpfs", "none", "/tmp");
        using var subject = await Subject.Alone();
        await subject.Fill(segments: 12);
        Action restore = subject.Save();
        string script = $"""
            mkdir -p "$0.small" && mount -t tmpfs -o {limit} none "$0.small" && cp "$0"/* "$0.small" &&
                mount --bind "$0.small" "$0" && cd "$0" || exit 2
            ({fill}) 2> /dev/null
            "$@"
            status=$?
            cd / && umount "$0" && rm -f "$0"/* "$0.small"/other* && cp "$0.small"/* "$0"
            exit $status
            """;
        string[] full = ["unshare", "--mount", "--map-root-user", "sh", "-c", script, subject.Log.Directory];
        Action[] positions =
        [
            () => { },
            subject.DeleteIndex,
            () => File.WriteAllBytes(subject.Log.Index(1), []),

            // The disk filled just as a segment was begun.
            () => File.WriteAllBytes(subject.Log.Segment(subject.Log.Segments()[^1] + 1), HeaderAfter(subject.Log)),
        ];
        foreach (Action position in positions)
        {
            restore();
            position();
            if (await subject.TryStart(full))
                Assert.False(await subject.TrySubmitUntil(() => false));
            Assert.Equal(1, (await subject.Process.Finish()).Code);
            Assert.Matches($"error: cannot .*No space left on device.*{cause}", subject.Process.Errors);

            await subject.Start(full, "--retention", "256KiB");
            await subject.AssertGoesOn();
            await subject.Stop();
            Assert.Empty(subject.Problems());
        }
    }

    private static byte[] HeaderAfter(LogFiles log)
    {
        using var reader = new LogReader(log);
        SegmentHeader last = reader.Open(log.Segments()[^1]);
        var header = new byte[SegmentHeader.Bytes];
        (last with { Number = last.Number + 1, PreviousEnd = (int)reader.SegmentLength }).Write(header);
        return header;
    }

    private static async Task AssertStartsSound(Subject subject)
    {
        await subject.Start([]);
        await subject.AssertGoesOn();
        await subject.Stop();
        Assert.Empty(subject.Problems());
    }

    private static async Task AssertRetentionTakes(Subject subject, string[] launcher, int segment)
    {
        await subject.Start(launcher, "--retention", "64KiB");
        await subject.SubmitUntil(() => !File.Exists(subject.Log.Segment(segment)));
        await subject.Stop();
        await AssertStartsSound(subject);
    }

    private static async Task Recover(Subject subject)
    {
        await subject.Start([], "--recover");
        await subject.Cluster.SubmitUntil(1, 10, async () => !await subject.Cluster.Is(0, "recovering"));
        await subject.AssertGoesOn();
        await subject.Stop();
        Assert.Empty(subject.Problems());
    }
}
