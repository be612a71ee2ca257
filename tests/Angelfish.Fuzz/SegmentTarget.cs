using System.Buffers.Binary;
using System.IO.Hashing;
using Angelfish.Storage;

namespace Angelfish.Fuzz;

/// <summary>
/// One or two segments, opened as at start-up. Checksums are put right first, or the fuzzer would never get past them; a
/// record keeps its own if the byte after its kind is set.
/// </summary>
internal sealed class SegmentTarget : Target
{
    private static readonly LogOwner Owner = new(default, new ValidatorId(1));
    private static readonly Logger Quiet = new(Stream.Null);

    public override IEnumerable<byte[]> Seeds()
    {
        byte[] commit = [.. (default(OutputRecord) with { Index = 1 }).Write(new WireWriter(0)).Written];
        byte[] mark = [.. new SnapshotMark(1, default, 1, 0).Write(new WireWriter(0)).Written];
        byte[] first = Segment(1, 0, (RecordKind.Commit, commit), (RecordKind.Output, commit), (RecordKind.Stop, []));
        yield return Input.Piece(first);
        yield return Input.Piece([.. first, 1, 2, 3]);
        yield return [.. Input.Piece(first), .. Segment(2, first.Length, (RecordKind.Snapshot, mark), (RecordKind.Promise, [1]))];
        yield return [.. Input.Piece(first), .. Segment(2, first.Length, (RecordKind.Checkpoint, commit))];
    }

    protected override bool Run(Input input)
    {
        var files = new LogFiles(Scratch);
        Array.ForEach(Directory.GetFiles(Scratch), File.Delete);
        File.WriteAllBytes(files.Segment(1), Seal(input.Piece(), 1));
        if (!input.IsEmpty)
            File.WriteAllBytes(files.Segment(2), Seal(input.Rest(), 2));

        (List<LogPosition> first, List<LogPosition> second) = ([], []);
        if (!Accepts(() => LogReplay.Run(files, Owner, (_, _, position) => first.Add(position))))
            return false;
        LogTail tail = LogReplay.Run(files, Owner, (_, _, position) => second.Add(position));
        Require(tail.Cut == Remainder.Nothing && first.SequenceEqual(second), "a second start finds another log");
        using var reader = new LogReader(files);
        return Accepts(() => new IndexRepair(files, Owner, Quiet).Run(tail, firstCommit: 1, gap: default, recovers: false))
            && Accepts(() => first.ForEach(position => reader.ReadMessage(position)))
            && Accepts(() => reader.ReadCommit(RecordKind.Commit, 1)) && Accepts(() => reader.FindCheckpoint(1));
    }

    public static byte[] Segment(int number, int previousEnd, params (RecordKind Kind, byte[] Body)[] records)
    {
        var bytes = new byte[SegmentHeader.Bytes + records.Sum(record => RecordHeader.StrideOf(record.Body.Length))];
        new SegmentHeader(Owner, number, previousEnd, Salt: 0).Write(bytes);
        int at = SegmentHeader.Bytes;
        foreach ((RecordKind kind, byte[] body) in records)
        {
            new RecordHeader(kind, body.Length, at, 0).Write(bytes.AsSpan(at), 0);
            body.CopyTo(bytes, at + RecordHeader.Bytes);
            at += RecordHeader.StrideOf(body.Length);
        }

        return bytes;
    }

    private static byte[] Seal(byte[] bytes, int number)
    {
        if (bytes.Length < SegmentHeader.Bytes)
            return bytes;
        const int ChecksumAt = SegmentHeader.Bytes - sizeof(ulong);
        BinaryPrimitives.WriteUInt64LittleEndian(bytes.AsSpan(ChecksumAt), XxHash3.HashToUInt64(bytes.AsSpan(..ChecksumAt)));
        long salt = BinaryPrimitives.ReadInt64LittleEndian(bytes.AsSpan(16));
        for (int at = SegmentHeader.Bytes; at + RecordHeader.Bytes <= bytes.Length;)
        {
            Span<byte> record = bytes.AsSpan(at);
            int length = BinaryPrimitives.ReadInt32LittleEndian(record);
            ReadOnlySpan<byte> body = record.Slice(RecordHeader.Bytes, Math.Clamp(length, 0, record.Length - RecordHeader.Bytes));
            long seed = RecordHeader.SeedOf(salt, LogFiles.Position(number, at));
            (int head, int batchOffset) = (Math.Min(record[5], body.Length), BinaryPrimitives.ReadInt32LittleEndian(record[8..]));
            var header = RecordHeader.For((RecordKind)record[4], body[..head], body[head..], batchOffset, seed);
            if (record[6] == 0)
                (header with { Length = length }).Write(record, seed);
            at += header.Stride;
        }

        return bytes;
    }
}
