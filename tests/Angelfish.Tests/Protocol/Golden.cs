using System.Runtime.InteropServices;

namespace Angelfish.Tests;

/// <summary>
/// Fixed inputs for the golden tests. Their expected hashes were computed with @noble/hashes from the layouts in the
/// docs.
/// </summary>
internal static class Golden
{
    public const string ChainId = "0142f136e0d5c6ec481907055108d6390c64ffcbe537f3ee35463069c057f430";

    public static readonly CommitteeRules Rules =
        new()
        {
            LeadersPerRound = 2,
            GarbageDepth = 16,
            CheckpointInterval = 4,
            MaxPayloadBytes = 1 << 20,
            ScheduleSeed = DigestOf(0x5E)
        };

    /// <summary>Stakes 1 to 5, so a quorum has 11. Member 2 may not lead.</summary>
    public static readonly Member[] Members =
        [.. Enumerable.Range(0, 5).Select(id => new Member(id + 1, id != 2, Fill(0x10 + id, 96), Fill(0x20 + id, 91)))];

    public static readonly Committee Committee = new(Members, Rules);

    public static Signature Signature => MemoryMarshal.Read<Signature>(Fill(0x51, 96));

    public static byte[] Fill(int value, int count) => [.. Enumerable.Repeat((byte)value, count)];

    public static Digest DigestOf(int value) => Digest.Read(Fill(value, 32));

    public static Slot SlotOf(long round, int author) => new(new Round(round), new ValidatorId(author));

    public static ValidatorSet SetOf(params int[] members) => ValidatorSet.Of(members.Select(member => new ValidatorId(member)));

    /// <summary>Hexadecimal fields with spaces between them; <c>aa*32</c> repeats a byte.</summary>
    public static byte[] Bytes(string fields) =>
    [
        .. fields.Split(' ').SelectMany(field => field.Split('*') is [var value, var count]
            ? Fill(Convert.ToByte(value, 16), int.Parse(count, null))
            : Convert.FromHexString(field)),
    ];

    public static byte[] CertificateOf(CertificateKind kind, params (Statement Statement, int[] Signers)[] groups)
    {
        var certificate = new Certificate(Committee) { Signature = Signature };
        certificate.Reset(kind);
        foreach (var (statement, signers) in groups)
            certificate.Add(statement, SetOf(signers));
        return certificate.Write(new WireWriter(0)).ToArray();
    }
}
