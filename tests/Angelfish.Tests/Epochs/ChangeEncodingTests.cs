using static Angelfish.Tests.Golden;

namespace Angelfish.Tests;

/// <summary>The bytes of a change of committee, as the docs lay them out.</summary>
public class ChangeEncodingTests
{
    private const string Head = "09 00*7 07 00*7 0200 3412 00*6 cb*32 cc*32";

    private static readonly OutputRecord Last = new(9, SlotOf(7, 2), 0x1234, DigestOf(0xCB), DigestOf(0xCC));

    private static readonly Committee Next =
        Golden.Committee.Next([Members[1] with { Annex = [0xA1, 0xA2] }], Rules with { Version = 2, LeadersPerRound = 1 });

    private readonly WireWriter _writer = new(0);

    [Fact]
    public void A_later_committee()
    {
        byte[] expected =
        [
            .. "angelfish epoch"u8,
            .. Bytes($"{ChainId} 01 00*7 {ChainId} 0200 0100 10000000 04000000 00001000 5e*32 0100"),
            .. Bytes("02 00*7 01 6000 11*96 5b00 21*91 02000000 a1a2"),
        ];
        Assert.Equal(expected, Next.Encoded.ToArray());
        Assert.Equal(Digest.Of(expected), Next.EpochId);
    }

    [Fact]
    public void Statements_messages_and_the_mark_of_a_snapshot()
    {
        var end = Statement.End(Last, Next.EpochId);
        Assert.Equal(Bytes($"09 03 00*7 {Next.EpochId}"), Statement.Approve(3, Next.EpochId).Write(_writer).Written.ToArray());
        Assert.Equal(
            Bytes($"0a 09 00*7 {Digest.Of(Bytes($"{Head} {Next.EpochId}"))}"), end.Write(_writer.Clear()).Written.ToArray());
        Assert.Equal(
            Bytes("0d 01 00*7 02 00*7 aa*32 01 09 00*7"), new Presence(1, 2, DigestOf(0xAA), true, 9).Write(_writer).ToArray());

        byte[] certificate = CertificateOf(CertificateKind.End, (end, [4]));
        Assert.Equal(Bytes($"04 0a 0100 0a 09 00*7 {end.Digest} 10 51*96"), certificate);
        Assert.Equal(
            [.. Bytes($"0e 00*8 {Head} 57010000"), .. Next.Encoded, .. certificate],
            new HandoverMessage(0, Last, Next.Encoded, certificate).Write(_writer).ToArray());
        Assert.Equal(
            Bytes("09 00*7 00*8 08 00*7 04 00*7 ff*8 01 00*7 10000000 0100"),
            new SnapshotMark(9, default, 8, 4, EpochMark.Of(Next)).Write(_writer).Written.ToArray());
    }
}
