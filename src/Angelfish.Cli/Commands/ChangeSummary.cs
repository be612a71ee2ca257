using Angelfish.Protocol;

namespace Angelfish.Cli;

/// <summary>What one committee changes of the one before it, for the operator who is asked to agree.</summary>
internal sealed class ChangeSummary(CommitteeFile present, CommitteeFile next)
{
    public List<string> Changes { get; } = [.. MemberChanges(present, next), .. RuleChanges(present.Committee, next.Committee)];

    /// <summary>How many members may fail, whichever they are.</summary>
    private int Faults => Enumerable.Range(1, next.Members.Count).TakeWhile(count => next.Committee.IsQuorum(ValidatorSet.Of(
        next.Members.Index().OrderByDescending(each => each.Item.Stake).Skip(count).Select(each => new ValidatorId(each.Index)))))
        .Count();

    public void Print(string done, bool asJson)
    {
        Committee committee = next.Committee;
        if (asJson)
        {
            Terminal.Json(json =>
            {
                json.WriteNumber("epoch", committee.Epoch);
                json.WriteString("epoch_id", committee.EpochId.ToString());
                json.WriteNumber("nodes", committee.Size);
                json.WriteNumber("faults", Faults);
                json.WriteStartArray("changes");
                Changes.ForEach(json.WriteStringValue);
                json.WriteEndArray();
            });
            return;
        }

        Console.WriteLine($"{done}: epoch {committee.Epoch}, with epoch id {committee.EpochId}.");
        Changes.ForEach(change => Console.WriteLine($"  {change}"));
        Console.WriteLine($"Of its {committee.Size} members, {WhoMayFail(committee)}.");
    }

    private string WhoMayFail(Committee committee)
    {
        int[] needed =
            [.. Enumerable.Range(0, committee.Size).Where(id => committee.IsWitnessSet(ValidatorSet.Of(new ValidatorId(id))))];
        return needed switch
        {
            [] => $"any {Faults} may fail",
            _ when needed.Length == committee.Size => "none may fail",
            [int one] => $"validator {one} must not fail, since it has at least a third of the stake",
            _ => $"validators {string.Join(" and ", needed)} must not fail, since each has at least a third of the stake",
        };
    }

    private static int IndexIn(CommitteeFile file, MemberEntry member) =>
        file.Members.ToList().FindIndex(each => each.LinkKey.SequenceEqual(member.LinkKey));

    private static IEnumerable<string> MemberChanges(CommitteeFile present, CommitteeFile next)
    {
        foreach ((int index, MemberEntry member) in present.Members.Index())
        {
            if (IndexIn(next, member) is not (>= 0 and int later))
            {
                yield return $"validator {index} at {member.Address} leaves";
                continue;
            }

            MemberEntry after = next.Members[later];
            foreach (string change in Differences(
                ("index", index, later), ("stake", member.Stake, after.Stake), ("address", member.Address, after.Address),
                ("may_lead", member.MayLead, after.MayLead),
                ("signing key", KeyOf(member), KeyOf(after))))
            {
                yield return $"validator {index}: {change}";
            }
        }

        foreach ((int index, MemberEntry member) in next.Members.Index().Where(each => IndexIn(present, each.Item) < 0))
            yield return $"{member.Address} joins as validator {index}, with stake {member.Stake} and key {KeyOf(member)}";
    }

    private static string KeyOf(MemberEntry member) => Convert.ToHexStringLower(member.SigningKey.Bytes[..16]) + "...";

    private static IEnumerable<string> RuleChanges(Committee before, Committee after) => Differences(
        ("version", before.Rules.Version, after.Rules.Version),
        ("leaders_per_round", before.Rules.LeadersPerRound, after.Rules.LeadersPerRound),
        ("gc_depth", before.Rules.GarbageDepth, after.Rules.GarbageDepth),
        ("checkpoint_interval", before.Rules.CheckpointInterval, after.Rules.CheckpointInterval),
        ("max_payload_bytes", before.Rules.MaxPayloadBytes, after.Rules.MaxPayloadBytes),
        ("schedule_seed", before.Rules.ScheduleSeed, after.Rules.ScheduleSeed));

    private static IEnumerable<string> Differences(params (string Name, object Before, object After)[] values) =>
        values.Where(each => !each.Before.Equals(each.After)).Select(each => $"{each.Name} {each.Before} becomes {each.After}");
}
