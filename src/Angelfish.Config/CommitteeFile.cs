using System.Text.Json;

namespace Angelfish.Config;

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
        bool[] arePossessed =
            PublicKey.ArePossessed([.. members.Select(each => each.SigningKey)], [.. members.Select(each => each.Possession)]);
        var owners = new Dictionary<HostAndPort, int>();
        foreach ((int id, MemberEntry member) in members.Index())
        {
            if (!owners.TryAdd(member.Address, id))
            {
                throw new InvalidDataException(
                    $"member {id} has a duplicate of member {owners[member.Address]}'s address, {member.Address}");
            }

            if (!arePossessed[id])
            {
                throw new InvalidDataException(
                    $"member {id}'s proof of possession does not verify for its signing key; get both from its owner again");
            }
        }
    }

    public IReadOnlyList<MemberEntry> Members { get; }

    public Committee Committee { get; }

    /// <summary>A new committee, with a random schedule.</summary>
    public static CommitteeFile Create(IReadOnlyList<MemberEntry> members, int leadersPerRound, int garbageDepth)
    {
        Digest seed = default;
        Entropy.Fill(seed);
        return new CommitteeFile(members, new CommitteeRules
        {
            Version = CommitteeRules.LatestVersion,
            LeadersPerRound = leadersPerRound,
            GarbageDepth = garbageDepth,
            CheckpointInterval = Math.Min(CommitteeRules.DefaultCheckpointInterval, garbageDepth),
            ScheduleSeed = seed,
        });
    }

    public static CommitteeFile Read(ConfigObject file)
    {
        var defaults = new CommitteeRules();
        MemberEntry[] members = [.. file.Objects("members").Select(MemberEntry.Read)];
        int depth = file.Optional("gc_depth", text => Values.Count(text, 4, Committee.MaxGarbageDepth), defaults.GarbageDepth);
        var rules = new CommitteeRules
        {
            Version = file.Version,
            LeadersPerRound = file.Optional("leaders_per_round", text => Values.Count(text, 1, Math.Max(1, members.Length)), 1),
            GarbageDepth = depth,
            CheckpointInterval =
                file.Optional("checkpoint_interval", text => Values.Count(text, 1, depth), defaults.CheckpointInterval),
            MaxPayloadBytes = file.Optional("max_payload_bytes", ReadMaxPayload, defaults.MaxPayloadBytes),
            ScheduleSeed = file.Required("schedule_seed", text => Digest.Read(Values.Hex(text, Digest.Size))),
        };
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

    public void WriteProperties(Utf8JsonWriter json)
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
            member.Write(json);
            json.WriteEndObject();
        }
        json.WriteEndArray();
    }

    /// <summary>A payload must hold the largest transaction.</summary>
    private static int ReadMaxPayload(string text) =>
        Values.Size(text, ClientWire.LengthBytes + ClientWire.MaxTransactionBytes, Committee.LargestPayloadLimit);
}
