namespace Angelfish.Node;

internal sealed record MemberEntry(
    HostAndPort Address, long Stake, bool MayLead, PublicKey SigningKey, Signature Possession, byte[] LinkKey);

/// <summary>committee.json: the committee, with what is needed to reach and verify its members.</summary>
internal sealed class CommitteeFile
{
    public const string Name = "committee.json";

    /// <exception cref="InvalidDataException">The committee could not work. The message says why.</exception>
    public CommitteeFile(IReadOnlyList<MemberEntry> members, CommitteeRules rules)
    {
        Members = members;
        Committee = new Committee(
            [.. members.Select(each => new Member(each.Stake, each.MayLead, each.SigningKey.Bytes.ToArray(), each.LinkKey))],
            rules);
        var owners = new Dictionary<HostAndPort, int>();
        foreach ((int id, MemberEntry member) in members.Index())
        {
            if (!owners.TryAdd(member.Address, id))
            {
                throw new InvalidDataException(
                    $"member {id} has a duplicate of member {owners[member.Address]}'s address, {member.Address}");
            }

            if (!member.SigningKey.IsPossessed(member.Possession))
            {
                throw new InvalidDataException(
                    $"member {id}'s proof of possession does not verify for its signing key; get both from its owner again");
            }
        }
    }

    public IReadOnlyList<MemberEntry> Members { get; }

    public Committee Committee { get; }

    public static CommitteeFile Read(string path)
    {
        var file = ConfigObject.Read(path, "committee file", "copy it from another member, or name it with --committee");
        var defaults = new CommitteeRules();
        var rules = new CommitteeRules
        {
            LeadersPerRound = file.Optional("leaders_per_round", text => Values.Count(text), defaults.LeadersPerRound),
            GarbageDepth = file.Optional("gc_depth", text => Values.Count(text), defaults.GarbageDepth),
            CheckpointInterval = file.Optional("checkpoint_interval", text => Values.Count(text), defaults.CheckpointInterval),
            MaxPayloadBytes = file.Optional("max_payload_bytes", ReadMaxPayload, defaults.MaxPayloadBytes),
            ScheduleSeed = file.Required("schedule_seed", text => Digest.Read(Values.Hex(text, Digest.Size))),
        };
        MemberEntry[] members = [.. file.Objects("members", "member").Select(ReadMember)];
        file.RefuseOtherKeys();
        try
        {
            return new CommitteeFile(members, rules);
        }
        catch (InvalidDataException error)
        {
            throw file.Error(error.Message);
        }
    }

    /// <summary>Without a secret key they only verify.</summary>
    public BlsSignatures Signatures(SecretKey? secret = null) =>
        new(Committee.ChainId, [.. Members.Select(member => member.SigningKey)], secret);

    public void Write(string path) => ConfigObject.Write(path, isSecret: false, json =>
    {
        CommitteeRules rules = Committee.Rules;
        json.WriteNumber("leaders_per_round", rules.LeadersPerRound);
        json.WriteNumber("gc_depth", rules.GarbageDepth);
        json.WriteNumber("checkpoint_interval", rules.CheckpointInterval);
        json.WriteNumber("max_payload_bytes", rules.MaxPayloadBytes);
        json.WriteString("schedule_seed", rules.ScheduleSeed.ToString());
        json.WriteStartArray("members");
        foreach (MemberEntry member in Members)
        {
            json.WriteStartObject();
            json.WriteString("address", member.Address.ToString());
            json.WriteNumber("stake", member.Stake);
            json.WriteBoolean("may_lead", member.MayLead);
            json.WriteString("signing_key", Convert.ToHexStringLower(member.SigningKey.Bytes));
            json.WriteString("proof_of_possession", Convert.ToHexStringLower(member.Possession.Compress()));
            json.WriteString("link_key", Convert.ToHexStringLower(member.LinkKey));
            json.WriteEndObject();
        }
        json.WriteEndArray();
    });

    /// <summary>A payload must hold the largest transaction.</summary>
    private static int ReadMaxPayload(string text) =>
        Values.Size(text, ClientWire.LengthBytes + ClientWire.MaxTransactionBytes, Committee.LargestPayloadLimit);

    private static MemberEntry ReadMember(ConfigObject entry)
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
            entry.Required("link_key", text => Values.Hex(text, LinkKey.PublicSize)));
        entry.RefuseOtherKeys();
        return member;
    }
}
