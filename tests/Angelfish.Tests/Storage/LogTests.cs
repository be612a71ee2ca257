using Angelfish.Storage;

namespace Angelfish.Tests;

public sealed class LogTests : IDisposable
{
    private static readonly LogOwner Owner = new(Golden.DigestOf(0xC1), new ValidatorId(3));

    private readonly TemporaryDirectory _directory = new();
    private readonly LogFiles _files;

    public LogTests()
    {
        _files = new LogFiles(_directory["log"]);
        NewFiles.Make(made => LogDirectory.Create(_files, Owner, made));
    }

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Records_come_back_in_order_across_segments_and_restarts(int durability)
    {
        var random = new Random(1);
        List<Written> written = [];
        for (int life = 0; life < 3; life++)
        {
            Assert.Equal(written, Replay(out var tail));
            using var log = Open(tail, (Durability)durability, segmentBytes: 100_000);
            for (int flush = 0; flush < 20; flush++)
            {
                written.AddRange(Enumerable.Range(0, random.Next(1, 5)).Select(_ => Append(log, random, random.Next(20_000))));
                await Flush(log, written[^1].At);
            }
            written.Add(Append(log, random, 17 << 20));
        }
        Assert.Equal(written, Replay(out _));
        Assert.True(_files.Segments().Length > 10);
        using var reader = new LogReader(_files);
        Assert.All(written, record => Assert.Equal(record.Body, Digest.Of(reader.ReadMessage(record.At))));
    }

    [Theory]
    [InlineData(1000, true)]
    [InlineData(500_000, false)]
    public async Task Zeros_are_written_ahead_only_while_most_flushes_are_small(int usualBytes, bool areWritten)
    {
        var random = new Random(1);
        Replay(out var tail);
        using var log = Open(tail);
        foreach (int bytes in Enumerable.Repeat(usualBytes, 10).Append(100))
            await Flush(log, Append(log, random, bytes).At);
        Assert.Equal(areWritten, new FileInfo(_files.Segment(1)).Length > LogFiles.OffsetOf(log.FlushedEnd) + 4096);
    }

    [Fact]
    public async Task Commits_are_found_by_index_before_and_after_a_restart()
    {
        static OutputRecord Commit(int index) => new(index, Golden.SlotOf(index, 1), 0, default, Golden.DigestOf(index));
        for (int index = 1; index <= 6; index += 2)
        {
            Replay(out var tail);
            using var log = Open(tail);
            log.Append(RecordKind.Output, Commit(index).Write(new WireWriter(0)).Written, default);
            await Flush(log, log.Append(RecordKind.Output, Commit(index + 1).Write(new WireWriter(0)).Written, default));
            using var reader = new LogReader(_files);
            Assert.All(
                Enumerable.Range(1, index + 1),
                each => Assert.Equal(Commit(each), OutputRecord.Read(reader.ReadCommit(RecordKind.Output, each), [])));
        }
    }

    [Fact]
    public async Task A_tail_cut_at_any_byte_keeps_the_whole_records_before_it()
    {
        var written = await WriteSmallLog();
        byte[] whole = File.ReadAllBytes(_files.Segment(1));
        for (int length = SegmentHeader.Bytes; length <= EndOf(written[^1]); length++)
        {
            File.WriteAllBytes(_files.Segment(1), whole[..length]);
            Assert.Equal(written.Where(record => EndOf(record) <= length), Replay(out _));
        }
    }

    [Fact]
    public async Task A_hole_in_the_last_flush_is_a_torn_tail_and_what_follows_it_never_comes_back()
    {
        var written = await WriteSmallLog();
        File.WriteAllBytes(_files.Segment(1), File.ReadAllBytes(_files.Segment(1))[..EndOf(written[^1])]);
        Flip(_files.Segment(1), EndOf(written[^2]) - 1);
        Assert.Equal(written[..^2], Replay(out var tail));
        using (var log = Open(tail))
            written = [.. written[..^2], Append(log, new Random(2), 8)];
        Assert.Equal(written, Replay(out _));
    }

    [Fact]
    public async Task After_a_clean_stop_any_flipped_byte_of_any_record_is_reported_with_file_and_offset()
    {
        var written = await WriteSmallLog();
        for (int at = 0; at < EndOf(written[^1]); at++)
        {
            Flip(_files.Segment(1), at);
            string message = Assert.Throws<InvalidDataException>(() => Replay(out _)).Message;
            int record = written.Select(each => LogFiles.OffsetOf(each.At)).LastOrDefault(offset => offset <= at);
            Assert.Contains($"{_files.Segment(1)} is damaged at offset {record}:", message);
            Flip(_files.Segment(1), at);
        }
    }

    [Fact]
    public void A_later_format_is_not_taken_for_damage_even_by_a_recovery()
    {
        byte[] header = File.ReadAllBytes(_files.Segment(1));
        header[4] = 3;
        BitConverter.TryWriteBytes(header.AsSpan(56), System.IO.Hashing.XxHash3.HashToUInt64(header.AsSpan(0, 56)));
        File.WriteAllBytes(_files.Segment(1), header);
        Assert.Contains(
            "has log format 3",
            Assert.Throws<InvalidDataException>(() => LogDirectory.Prepare(_files, Owner, recovers: true)).Message);
        Assert.Equal(header, File.ReadAllBytes(_files.Segment(1)));
    }

    [Fact]
    public async Task A_recovery_cuts_the_log_at_the_first_damage_that_a_replay_meets()
    {
        var written = await WriteSmallLog(segmentBytes: 1);
        Flip(_files.Segment(2), EndOf(written[3]) - 1);
        LogTail tail = LogReplay.Run(_files, Owner, (_, _, _) => { }, recovers: true);
        Assert.Equal((Remainder.Damage, written[3].At), (tail.Cut, LogFiles.Position(tail.Segment.Number, tail.End)));
        Assert.Equal(written[..3], Replay(out _));
    }

    [Fact]
    public async Task Damage_at_the_end_of_an_earlier_segment_or_a_missing_one_is_reported()
    {
        var written = await WriteSmallLog(segmentBytes: 1);
        Flip(_files.Segment(2), EndOf(written[3]) - 1);
        Assert.Contains($"{_files.Segment(2)} is damaged", Assert.Throws<InvalidDataException>(() => Replay(out _)).Message);
        File.Delete(_files.Segment(2));
        Assert.Contains($"{_files.Segment(2)} is missing", Assert.Throws<InvalidDataException>(() => Replay(out _)).Message);
    }

    [Fact]
    public async Task A_log_is_bound_to_its_committee_from_its_first_record()
    {
        var other = Owner with { ChainId = default };
        LogDirectory.Prepare(_files, other, recovers: false);
        Assert.Equal(other, LogReplay.Run(_files, other, (_, _, _) => { }).Segment.Owner);
        LogDirectory.Prepare(_files, Owner, recovers: false);
        await WriteSmallLog();
        Assert.Contains(
            "another committee", Assert.Throws<InvalidDataException>(() => LogReplay.Run(_files, other, null)).Message);
        Assert.Contains(
            "validator 3, not 0",
            Assert.Throws<InvalidDataException>(() => LogReplay.Run(_files, Owner with { Validator = default }, null)).Message);
    }

    [Fact]
    public async Task After_a_failed_write_nothing_is_called_durable()
    {
        Replay(out var tail);
        File.Delete(_files.Segment(1));
        File.CreateSymbolicLink(_files.Segment(1), "/dev/full");
        var failure = new TaskCompletionSource<Exception>(TaskCreationOptions.RunContinuationsAsynchronously);
        using var log = new LogWriter(_files, tail, Durability.Fsync, 1 << 20, () => { }, failure.SetResult);
        var first = Append(log, new Random(1), 8);
        log.Flush();
        Assert.Contains("No space left", (await failure.Task.WaitAsync(Wait.Limit)).Message);
        Append(log, new Random(1), 8);
        log.Flush();
        Assert.Equal(first.At, log.FlushedEnd);
    }

    [Fact]
    public void The_layout_is_pinned()
    {
        var bytes = new byte[SegmentHeader.Bytes];
        var segment = new SegmentHeader(Owner, 2, 0x1000, 0x77);
        segment.Write(bytes);
        Assert.Equal(Golden.Bytes("41464c47 0100 0300 02000000 00100000 77 00*7 c1*32"), bytes[..56]);
        Assert.Equal(System.IO.Hashing.XxHash3.HashToUInt64(bytes.AsSpan(0, 56)), BitConverter.ToUInt64(bytes, 56));
        Assert.Equal(segment, SegmentHeader.Read(bytes, _files, 2));

        using var batch = new Batch();
        batch.Begin(segment, SegmentHeader.Bytes, bytes);
        Assert.Equal(0x2_00000040, batch.Append(RecordKind.Unanimous, [1], [2, 3]).Value);
        byte[] record = batch.PartialBlock[64..].ToArray();
        const long Seed = 0x2_00000040 ^ 0x77;
        byte[] checksum = BitConverter.GetBytes(System.IO.Hashing.XxHash3.HashToUInt64([1, 2, 3], Seed));
        byte[] head = [.. Golden.Bytes("03000000 05000000 40000000"), .. checksum];
        Assert.Equal(
            [.. head, .. BitConverter.GetBytes(System.IO.Hashing.XxHash3.HashToUInt64(head, Seed))[..4], 1, 2, 3, 0, 0, 0, 0, 0],
            record);
    }

    private static int EndOf(Written record) => LogFiles.OffsetOf(record.At) + RecordHeader.Bytes + record.Length;

    private static void Flip(string path, int offset)
    {
        byte[] bytes = File.ReadAllBytes(path);
        bytes[offset] ^= 0x10;
        File.WriteAllBytes(path, bytes);
    }

    private static Written Append(LogWriter log, Random random, int length)
    {
        var body = new byte[length];
        random.NextBytes(body);
        return new Written(
            log.Append(RecordKind.Message, body.AsSpan(0, length / 3), body.AsSpan(length / 3)), length, Digest.Of(body));
    }

    private static Task Flush(LogWriter log, LogPosition record) => Wait.Until(() =>
    {
        log.Flush();
        return log.FlushedEnd.Value > record.Value;
    });

    /// <summary>Three flushes of two records each, the first with padding after it.</summary>
    private async Task<List<Written>> WriteSmallLog(int segmentBytes = 1 << 26)
    {
        Replay(out var tail);
        using var log = Open(tail, segmentBytes: segmentBytes);
        List<Written> written = [];
        for (int flush = 0; flush < 3; flush++)
        {
            written.AddRange([Append(log, new Random(flush), 5), Append(log, new Random(flush), 24)]);
            await Flush(log, written[^1].At);
        }
        return written;
    }

    private LogWriter Open(
        LogTail tail, Durability durability = Durability.Fsync, int segmentBytes = 1 << 26) =>
        new(_files, tail, durability, segmentBytes, () => { }, failure => Console.WriteLine(failure));

    private List<Written> Replay(out LogTail tail)
    {
        List<Written> records = [];
        tail = LogReplay.Run(_files, Owner, (kind, body, at) =>
        {
            if (kind != RecordKind.Stop)
                records.Add(new Written(at, body.Length, Digest.Of(body)));
        });
        return records;
    }

    private sealed record Written(LogPosition At, int Length, Digest Body);
}
