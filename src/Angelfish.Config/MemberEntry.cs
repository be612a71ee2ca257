using System.Text;
using System.Text.Json;

namespace Angelfish.Config;

/// <summary>The public part of one member: an entry of the committee file, or a member.json of its own.</summary>
internal sealed record MemberEntry(
    HostAndPort Address, long Stake, bool MayLead, PublicKey SigningKey, Signature Possession, byte[] LinkKey)
{
    public const string FileName = "member.json";

    /// <summary>A P-256 key as a DER SubjectPublicKeyInfo.</summary>
    private const int LinkKeyBytes = 91;

    public static MemberEntry Read(ConfigObject entry)
    {
        var member = new MemberEntry(
            entry.Required("address", HostAndPort.Parse),
            entry.Optional("stake", text => Values.Whole(text, 1, Committee.MaxStake), 1),
            entry.Optional("may_lead", Values.Flag, true),
            entry.Required("signing_key", text =>
                PublicKey.TryRead(Values.Hex(text, PublicKey.Size))
                    ?? throw new FormatException("this is not a BLS12-381 public key")),
            entry.Required("proof_of_possession", text =>
                Signature.TryDecompress(Values.Hex(text, Signature.CompressedSize), out Signature proof)
                    ? proof
                    : throw new FormatException("this proof of possession is not a BLS12-381 signature")),
            entry.Required("link_key", text => Values.Hex(text, LinkKeyBytes)));
        entry.RefuseOtherKeys();
        return member;
    }

    /// <exception cref="InvalidDataException">It was not made by <see cref="ToMember"/>.</exception>
    public static MemberEntry Of(Member member) =>
        PublicKey.TryRead(member.SigningKey) is PublicKey key && member.LinkKey.Length == LinkKeyBytes
        && member.Annex.Length > Signature.CompressedSize
        && Signature.TryDecompress(member.Annex.AsSpan(0, Signature.CompressedSize), out Signature proof)
            ? new(AddressOf(member), member.Stake, member.MayLead, key, proof, member.LinkKey)
            : throw new InvalidDataException("a member of a later committee has a malformed key or proof");

    public static HostAndPort AddressOf(Member member) =>
        HostAndPort.Parse(Encoding.UTF8.GetString(member.Annex.AsSpan(Signature.CompressedSize)));

    public Member ToMember() => new(Stake, MayLead, SigningKey.Bytes.ToArray(), LinkKey)
    {
        Annex = [.. Possession.Compress(), .. Encoding.UTF8.GetBytes(Address.ToString())],
    };

    public void Write(Utf8JsonWriter json)
    {
        json.WriteString("address", Address.ToString());
        json.WriteNumber("stake", Stake);
        json.WriteBoolean("may_lead", MayLead);
        json.WriteString("signing_key", Convert.ToHexStringLower(SigningKey.Bytes));
        json.WriteString("proof_of_possession", Convert.ToHexStringLower(Possession.Compress()));
        json.WriteString("link_key", Convert.ToHexStringLower(LinkKey));
    }
}
