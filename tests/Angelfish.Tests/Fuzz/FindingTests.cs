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
