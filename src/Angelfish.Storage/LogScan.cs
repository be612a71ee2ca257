namespace Angelfish.Storage;

internal delegate void RecordHandler(RecordKind kind, ReadOnlySpan<byte> body, LogPosition position);

/// <summary>Where the good records of a segment end, and what follows them.</summary>
/// <param name="LastFlush">The offset at which the flush of its last good record began.</param>
internal readonly record struct SegmentEnd(SegmentHeader Segment, int End, int LastFlush, Remainder Remainder)
{
    public LogPosition Position => LogFiles.Position(Segment.Number, End);
}

internal enum Remainder
{
    Nothing,

    /// <summary>Part of a flush that never finished, so nothing in it was acted on.</summary>
    TornWrite,

    /// <summary>A bad record that had been flushed, as a later record or segment shows.</summary>
    Damage,
}

/// <summary>Reads segments from start to end, and changes nothing.</summary>
internal sealed class LogScan(LogFiles files, LogOwner owner) : IDisposable
{
    private const int WindowBytes = 1 << 20;
    private const int LongestSegment = int.MaxValue - (2 * WindowBytes);

    private readonly LogReader _reader = new(files, WindowBytes);

    /// <summary>
    /// Hands over the records of a run of segments. Only what follows the last segment's is left to the caller.
    /// </summary>
    public SegmentEnd Run(int first, int last, RecordHandler handler)
    {
        for (int number = first; number < last; number++)
            ThrowIfDamaged(Read(number, isLast: false, handler));
        return Read(last, isLast: true, handler);
    }

    public SegmentEnd Read(int number, bool isLast, RecordHandler handler)
    {
        int statedEnd = isLast ? 0 : _reader.Open(number + 1).PreviousEnd;
        SegmentHeader segment = _reader.Open(number);
        CheckOwner(segment.Owner);
        if (_reader.SegmentLength > LongestSegment)
            throw files.Damage(LogFiles.Position(number, 0), "it is longer than a segment can be");
        (int end, int lastFlush) = (SegmentHeader.Bytes, SegmentHeader.Bytes);
        while (LogFiles.Position(number, end) is var position && _reader.TryRead(position, out RecordHeader header, out var body))
        {
            try
            {
                if (header.BatchOffset < 0 || header.BatchOffset > end)
                    throw new InvalidDataException("a record lies outside its own flush");
                if (header.Kind != RecordKind.Filler)
                    handler(header.Kind, body, position);
            }
            catch (InvalidDataException error)
            {
                throw files.Damage(position, error.Message);
            }

            (end, lastFlush) = (end + header.Stride, header.BatchOffset);
        }

        Remainder remainder = Classify(segment, end);
        bool isWhole = isLast || (end == statedEnd && remainder == Remainder.Nothing);
        return new SegmentEnd(segment, end, lastFlush, isWhole ? remainder : Remainder.Damage);
    }

    /// <summary>Hands over every good record of a segment, also those after bad ones.</summary>
    public void Salvage(int number, RecordHandler handler)
    {
        CheckOwner(_reader.Open(number).Owner);
        long length = Math.Min(_reader.SegmentLength, LongestSegment);
        for (int at = SegmentHeader.Bytes; at < length;)
        {
            bool isGood = _reader.TryRead(LogFiles.Position(number, at), out RecordHeader header, out ArraySegment<byte> body);
            if (isGood && header.Kind != RecordKind.Filler)
                handler(header.Kind, body, LogFiles.Position(number, at));
            at += isGood ? header.Stride : RecordHeader.Alignment;
        }
    }

    public void ThrowIfDamaged(in SegmentEnd end)
    {
        if (end.Remainder == Remainder.Damage)
            throw files.Damage(end.Position, "a record that had been flushed does not match its checksum");
    }

    public void Dispose() => _reader.Dispose();

    private void CheckOwner(LogOwner found)
    {
        if (found.ChainId != owner.ChainId)
        {
            throw new InvalidDataException(
                $"the log in {files.Directory} belongs to another committee: its chain id is {found.ChainId}, and the " +
                $"committee file's is {owner.ChainId}. Only addresses may change in that file once a validator has run");
        }

        if (found.Version != owner.Version)
        {
            throw new InvalidDataException(
                $"the log in {files.Directory} was written under version {found.Version} of the protocol, and the committee " +
                $"file's \"version\" is {owner.Version}. Only addresses may change in that file once a validator has run");
        }

        if (found.Validator != owner.Validator)
        {
            throw new InvalidDataException(
                $"the log in {files.Directory} is that of validator {found.Validator}, not {owner.Validator}");
        }
    }

    /// <summary>
    /// Looks for a later record which says that the bytes at <paramref name="end"/> had been flushed before it.
    /// </summary>
    private Remainder Classify(SegmentHeader segment, int end)
    {
        var window = new byte[WindowBytes + RecordHeader.Bytes];
        Remainder remainder = Remainder.Nothing;
        for (int start = end; _reader.ReadBytes(start, window) is > 0 and int length; start += WindowBytes)
        {
            if (!window.AsSpan(0, length).ContainsAnyExcept((byte)0))
                continue;
            remainder = Remainder.TornWrite;
            for (int at = 0; at < Math.Min(length, WindowBytes); at += RecordHeader.Alignment)
            {
                long seed = RecordHeader.SeedOf(segment.Salt, LogFiles.Position(segment.Number, start + at));
                if (RecordHeader.TryRead(window.AsSpan(at..length), seed, out RecordHeader header) && header.BatchOffset > end)
                    return Remainder.Damage;
            }
        }

        return remainder;
    }
}
