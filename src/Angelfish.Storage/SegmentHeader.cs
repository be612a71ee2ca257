using System.Buffers.Binary;
using System.IO.Hashing;

namespace Angelfish.Storage;

/// <summary>Whose log it is. Its format has the version of that committee's protocol.</summary>
internal readonly record struct LogOwner(Digest ChainId, ValidatorId Validator, int Version = 1)
{
    public static LogOwner Of(Committee committee, ValidatorId validator) =>
        new(committee.ChainId, validator, committee.Rules.Version);
}

/// <summary>
/// The first bytes of a segment. <paramref name="PreviousEnd"/> is where the records of the segment before it end, so
/// that none can go missing unseen. <paramref name="Salt"/> is secret and seeds the record checksums, so that bytes in
/// a transaction can never pass for a record.
/// </summary>
internal readonly record struct SegmentHeader(LogOwner Owner, int Number, int PreviousEnd, long Salt)
{
    public const int Bytes = 64;

    private const int LatestVersion = CommitteeRules.LatestVersion;
    private const int ChecksumAt = Bytes - 8;

    private static ReadOnlySpan<byte> Magic => "AFLG"u8;

    public static SegmentHeader Read(ReadOnlySpan<byte> bytes, LogFiles files, int number)
    {
        if (bytes.Length < Bytes || !bytes.StartsWith(Magic))
            throw files.Damage(LogFiles.Position(number, 0), "it does not start like a log segment");
        int version = BinaryPrimitives.ReadUInt16LittleEndian(bytes[4..]);
        if (version is < 1 or > LatestVersion && !MatchesAsOurVersion(bytes))
        {
            throw new InvalidDataException(
                $"{files.Segment(number)} has log format {version}, and this release reads up to {LatestVersion}; " +
                "run a newer one");
        }

        var header = new SegmentHeader(
            new LogOwner(
                Digest.Read(bytes[24..]), new ValidatorId(BinaryPrimitives.ReadUInt16LittleEndian(bytes[6..])), version),
            BinaryPrimitives.ReadInt32LittleEndian(bytes[8..]),
            BinaryPrimitives.ReadInt32LittleEndian(bytes[12..]),
            BinaryPrimitives.ReadInt64LittleEndian(bytes[16..]));
        return Matches(bytes) && header.Number == number
            ? header
            : throw files.Damage(LogFiles.Position(number, 0), "its header does not match its checksum or its name");
    }

    public void Write(Span<byte> bytes)
    {
        Digest chainId = Owner.ChainId;
        Magic.CopyTo(bytes);
        BinaryPrimitives.WriteUInt16LittleEndian(bytes[4..], (ushort)Owner.Version);
        BinaryPrimitives.WriteUInt16LittleEndian(bytes[6..], (ushort)Owner.Validator.Value);
        BinaryPrimitives.WriteInt32LittleEndian(bytes[8..], Number);
        BinaryPrimitives.WriteInt32LittleEndian(bytes[12..], PreviousEnd);
        BinaryPrimitives.WriteInt64LittleEndian(bytes[16..], Salt);
        ((ReadOnlySpan<byte>)chainId).CopyTo(bytes[24..]);
        BinaryPrimitives.WriteUInt64LittleEndian(bytes[ChecksumAt..], XxHash3.HashToUInt64(bytes[..ChecksumAt]));
    }

    private static bool Matches(ReadOnlySpan<byte> bytes) =>
        XxHash3.HashToUInt64(bytes[..ChecksumAt]) == BinaryPrimitives.ReadUInt64LittleEndian(bytes[ChecksumAt..]);

    /// <summary>Tells a damaged version from that of a later release.</summary>
    private static bool MatchesAsOurVersion(ReadOnlySpan<byte> bytes)
    {
        byte[] ours = [.. bytes[..Bytes]];
        return Enumerable.Range(1, LatestVersion).Any(version =>
        {
            BinaryPrimitives.WriteUInt16LittleEndian(ours.AsSpan(4), (ushort)version);
            return Matches(ours);
        });
    }
}
