using Angelfish.Runtime;
using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>Large payloads, which the log writes from the buffers that they came in.</summary>
public sealed class BorrowedPayloadTests : IDisposable
{
    private readonly TemporaryDirectory _directory = new();
    private readonly BufferPool _pool = new();
    private readonly Random _random = new(1);
    private LogFiles _files;
    private LogOwner _owner;

    public void Dispose()
    {
        _pool.Dispose();
        _directory.Dispose();
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task They_come_back_whole_among_other_records_across_segments_and_restarts(int durability)
    {
        Create(version: 2);
        List<(LogPosition At, Digest Body)> written = [];
        for (int life = 0; life < 3; life++)
        {
            Assert.Equal(written, Replay(out var tail));
            using var log = Open(tail, (Durability)durability, segmentBytes: 2 << 20);
            for (int flush = 0; flush < 25; flush++)
            {
                for (int left = _random.Next(1, 6); left > 0; left--)
                    written.Add(Append(log, _random.Next(3) == 0 ? _random.Next(5000) : 65_536 + _random.Next(-2, 9000)));
                await Flush(log);
                Assert.Equal(0, _pool.Rented);
            }
            written.Add(Append(log, 1 << 20));
        }

        Assert.Equal(written, Replay(out _));
        Assert.Equal((0, true), (_pool.Rented, _files.Segments().Length > 3));
    }

    /// <summary>One system call takes 1,024 pieces.</summary>
    [Fact]
    public async Task A_flush_may_hold_more_of_them_than_one_call_writes()
    {
        Create(version: 2);
        Replay(out var tail);
        using var log = Open(tail);
        var written = Enumerable.Range(0, 600).Select(_ => Append(log, Batch.LeastBorrowedBytes)).ToList();
        await Flush(log);
        Assert.Equal(written, Replay(out _));
    }

    [Theory]
    [InlineData(1, 0)]
    [InlineData(2, 1)]
    public void Only_version_2_holds_on_to_the_buffer(int version, int held)
    {
        Create(version);
        Replay(out var tail);
        using var log = Open(tail);
        var at = Append(log, Batch.LeastBorrowedBytes).At;
        Assert.Equal(held, _pool.Rented);

        // The first release knows no filler before a record, and no length of a head in its header.
        log.FlushNow();
        byte headBytes = File.ReadAllBytes(_files.Segment(1))[LogFiles.OffsetOf(at) + 5];
        Assert.Equal(version == 1, (LogFiles.OffsetOf(at), headBytes) == (SegmentHeader.Bytes, 0));
    }

    [Fact]
    public void A_cut_is_a_torn_tail_and_a_flipped_byte_is_damage_in_every_part()
    {
        Create(version: 2);
        Replay(out var tail);
        List<(LogPosition At, Digest Body)> written;
        using (var log = Open(tail))
            written = [Append(log, 100), Append(log, 70_000)];
        byte[] whole = File.ReadAllBytes(_files.Segment(1));
        int filler = LogFiles.OffsetOf(written[0].At) + RecordHeader.StrideOf(PayloadInfo.Bytes + 100);
        int start = LogFiles.OffsetOf(written[1].At), end = start + RecordHeader.Bytes + PayloadInfo.Bytes + 70_000;
        foreach (int at in Enumerable.Range(filler, end - filler).Where(at => at % 499 == 0 || at - start is >= 0 and < 80))
        {
            File.WriteAllBytes(_files.Segment(1), whole[..at]);
            Assert.Equal(written[..1], Replay(out _));
            File.WriteAllBytes(_files.Segment(1), [.. whole[..at], (byte)~whole[at], .. whole[(at + 1)..]]);
            Assert.Contains("is damaged at offset", Assert.Throws<InvalidDataException>(() => Replay(out _)).Message);
        }
    }

    private static Task Flush(LogWriter log) => Wait.Until(() =>
    {
        long before = log.LastFlush.Value.Number;
        log.Flush();
        return log.PendingBytes == 0 && SpinWait.SpinUntil(() => log.LastFlush.Value.Number > before, Wait.Limit);
    });

    private void Create(int version)
    {
        (_files, _owner) = (new LogFiles(_directory["log"]), new LogOwner(Golden.DigestOf(1), default, version));
        NewFiles.Make(made => LogDirectory.Create(_files, _owner, made));
    }

    /// <summary>Its own payloads follow a frame's prefix, and a peer's do not.</summary>
    private (LogPosition At, Digest Body) Append(LogWriter log, int length)
    {
        (var head, int start) = (new byte[PayloadInfo.Bytes], 4 * _random.Next(2));
        PooledBuffer buffer = _pool.Rent(start + length, ahead: start);
        _random.NextBytes(head);
        _random.NextBytes(buffer.Span);
        var written = (log.AppendPayload(head, buffer, start), Digest.Of([.. head, .. buffer.Span[start..]]));
        buffer.Release();
        return written;
    }

    private LogWriter Open(LogTail tail, Durability durability = Durability.Fsync, int segmentBytes = 1 << 26) =>
        new(_files, tail, durability, segmentBytes, () => { }, failure => Console.WriteLine(failure));

    private List<(LogPosition At, Digest Body)> Replay(out LogTail tail)
    {
        List<(LogPosition, Digest)> records = [];
        tail = LogReplay.Run(_files, _owner, (kind, body, at) =>
        {
            if (kind != RecordKind.Stop)
                records.Add((at, Digest.Of(body)));
        });
        return records;
    }
}
