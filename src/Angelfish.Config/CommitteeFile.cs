using System.Text.Json;

namespace Angelfish.Config;

/// <summary>committee.json: the committee, with what is needed to reach and verify its members.</summary>
internal sealed class CommitteeFile
{
    public const string Name = "committee.json";

    /// <summary>A file grows with each change, since it has all handovers.</summary>
    public const int MostMebibytes = 256;

    /// <exception cref="InvalidDataException">The committee could not work. The message says why.</exception>
    /// <param name="past">For a later committee: the first, and those from there to this one or to the one before it.</param>
    public CommitteeFile(IReadOnlyList<MemberEntry> members, CommitteeRules rules, Past? past = null)
    {
        Member[] plain = [.. members.Select(each => each.ToMember())];
        Committee = past is null ? new Committee(plain, rules) : past.Lineage[past.Epoch - 1].Next(plain, rules);
        (Members, First, Lineage) = (members, past?.First ?? this, past?.Lineage ?? new Lineage(Committee));
        if (Lineage.Count == Committee.Epoch && Lineage.Latest.EpochId != Committee.EpochId)
            throw new InvalidDataException($"this is not the committee that was certified for epoch {Committee.Epoch}");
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

    /// <summary>That of epoch 0, which may be this one.</summary>
    public CommitteeFile First { get; }

    /// <summary>The handovers that the file has. Their signatures have not been checked.</summary>
    public Lineage Lineage { get; }

    /// <summary>The latest committee of a lineage that will not grow.</summary>
    public static CommitteeFile Latest(CommitteeFile first, Lineage lineage) => lineage.Count == 0
        ? first
        : new([.. lineage.Latest.Members.Select(MemberEntry.Of)], lineage.Latest.Rules, new Past(first, lineage, lineage.Count));

    /// <summary>Without a secret key they only verify.</summary>
    /// <exception cref="InvalidDataException">A member's signing key is not one.</exception>
    public static BlsSignatures SignaturesOf(Committee committee, SecretKey? secret = null) => new(
        committee.EpochId,
        [
            .. committee.Members.Select(member => PublicKey.TryRead(member.SigningKey)
                ?? throw new InvalidDataException($"a member of epoch {committee.Epoch} has a malformed signing key")),
        ],
        secret);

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
        Past? past = Past.Read(file);
        file.RefuseOtherKeys();
        try
        {
            return new CommitteeFile(members, rules, past);
        }
        catch (InvalidDataException error)
        {
            throw file.Error(error.Message);
        }
    }

    /// <summary>The committee that follows this one, which must be certified.</summary>
    public CommitteeFile Next(IReadOnlyList<MemberEntry> members, CommitteeRules rules) =>
        new(members, rules, new Past(First, Lineage, Committee.Epoch + 1));

    public void WriteProperties(Utf8JsonWriter json)
    {
        CommitteeRules rules = Committee.Rules;
        json.WriteNumber("version", rules.Version);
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
        if (Committee.Epoch > 0)
            new Past(First, Lineage, Committee.Epoch).Write(json);
    }

    /// <summary>A payload must hold the largest transaction.</summary>
    public static int ReadMaxPayload(string text) =>
        Values.Size(text, ClientWire.LengthBytes + ClientWire.MaxTransactionBytes, Committee.LargestPayloadLimit);
}
