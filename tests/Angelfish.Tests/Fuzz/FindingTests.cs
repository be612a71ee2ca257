using System.Buffers.Binary;
using Angelfish.Fuzz;
using Angelfish.Storage;

namespace Angelfish.Tests;

/// <summary>Inputs that once got past a parser, or made it throw the wrong thing, hang or allocate without bound.</summary>
public class FindingTests
{
    /// <summary>The match's four bytes would be whatever the buffer held.</summary>
    [Theory]
    [InlineData("0100", true)]
    [InlineData("0000", false)]
    public void An_lz4_match_at_distance_zero_is_refused(string distance, bool isAccepted)
    {
        using var target = new PayloadTarget();
        Assert.Equal(isAccepted, target.Check(Golden.Bytes($"03 01 00*7 0000 01 15000000 50 00000011aa {distance} c0 bb*12")));
    }

    [Theory]
    [InlineData(0, 1 << 30, true)] // A length far past the end of the file is a torn write.
    [InlineData(8, -1, false)] // Its flush starts before the file, or after the record.
    [InlineData(8, 1 << 20, false)]
    [InlineData(0, 4, false)] // Too short for the index of a commit.
    [InlineData(RecordHeader.Bytes, 0, false)] // Commit 0, and a negative one.
    [InlineData(RecordHeader.Bytes + 4, -1, false)]
    public void A_record_with_good_checksums_and_an_impossible_field_is_damage(int offset, int value, bool isAccepted)
    {
        using var target = new SegmentTarget();
        byte[] segment = SegmentTarget.Segment(1, 0, (RecordKind.Commit, Golden.Bytes("01 00*7")));
        BinaryPrimitives.WriteInt32LittleEndian(segment.AsSpan(SegmentHeader.Bytes + offset), value);
        Assert.Equal(isAccepted, target.Check(Input.Piece(segment)));
    }

    /// <summary>The index would get a file for each 8,192 of them.</summary>
    [Theory]
    [InlineData(1, true)]
    [InlineData(1L << 26, false)]
    [InlineData(1L << 47, false)]
    public void A_snapshot_after_more_commits_than_the_log_has_room_for_is_damage(long commits, bool isAccepted)
    {
        using var target = new SegmentTarget();
        byte[] first = SegmentTarget.Segment(1, 0, (RecordKind.Commit, Golden.Bytes("01 00*7")));
        byte[] mark = [.. new SnapshotMark(commits, default, 1, 0).Write(new WireWriter(0)).Written];
        byte[] second = SegmentTarget.Segment(2, first.Length, (RecordKind.Snapshot, mark));
        Assert.Equal(isAccepted, target.Check([.. Input.Piece(first), .. second]));
    }

    /// <summary>The validator would go back to that round, and be about to vote again in the next.</summary>
    [Fact]
    public void A_vote_for_a_round_that_was_left_is_refused()
    {
        using var target = new RecordTarget();
        int at = target.Log.Index().Where(each => each.Item is (RecordKind.Promise, [(byte)Tag.Vote, ..])).ElementAt(5).Index;
        byte[] Voting(int round) => RecordTarget.Replacing(
            at, RecordKind.Promise, Statement.Vote(new Round(round), 0, announces: false).Write(new WireWriter(0)).Written);
        Assert.Equal([false, false, true], [target.Check(Voting(4)), target.Check(Voting(5)), target.Check(Voting(6))]);
    }

    [Fact]
    public void A_snapshot_with_a_vote_above_its_round_is_refused()
    {
        using var target = new RecordTarget();
        (int at, (_, byte[] snapshot)) = target.Log.Index().First(each => each.Item.Kind == RecordKind.Snapshot);
        Assert.True(target.Check(RecordTarget.Replacing(at, RecordKind.Snapshot, snapshot)));

        byte[] altered = [.. snapshot];
        var reader = new WireReader(snapshot);
        Span<byte> round = altered.AsSpan(SnapshotMark.Read(ref reader).Write(new WireWriter(0)).Length + OutputRecord.Bytes);
        BinaryPrimitives.WriteInt64LittleEndian(round, BinaryPrimitives.ReadInt64LittleEndian(round) - 1);
        Assert.False(target.Check(RecordTarget.Replacing(at, RecordKind.Snapshot, altered)));
    }

    [Theory]
    [InlineData(RecordKind.Promise, "03 00*5 01 0000")] // A round so far ahead that those before it would fill the memory.
    [InlineData(RecordKind.Promise, "04 09 00*7 00*32")] // A checkpoint, or a vote, in the place of an echo.
    [InlineData(RecordKind.Unanimous, "01 09 00*7 0100 00")]
    [InlineData(RecordKind.Message, "02")] // Headers that are cut off.
    [InlineData(RecordKind.Proposal, "00*16 02 09")]
    [InlineData(RecordKind.Resume, "63 00*7 63 00*7 0100 00*72 63 00*7 0900 00*88")] // A vertex by validator 9 of 4.
    [InlineData(RecordKind.Snapshot, "00*232 00*16 ffffff7f")] // Two billion payloads of our own.
    public void A_record_that_cannot_have_been_written_is_refused(object kind, string body)
    {
        using var target = new RecordTarget();
        Assert.False(target.Check(RecordTarget.Replacing(20, (RecordKind)kind, Golden.Bytes(body))));
    }
}
