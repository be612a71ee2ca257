using Angelfish.Protocol;

namespace Angelfish.Cli;

internal static class NextCommand
{
    public static Command Create()
    {
        Flag<string> directory = Flags.Path("--dir", "The directory of a node that is in step with the committee.");
        Flag<string> output = Flags.Path("--out", "The file to write.", "next.json");
        Option<string[]> add = Many("--add", "The member.json of a validator that joins. It is numbered after those that stay.");
        Option<string[]> remove = Many("--remove", "The present index of a member that leaves.");
        Option<string[]> stake = Many("--stake", "INDEX=STAKE, by the present index.");
        Option<string[]> address = Many("--address", "INDEX=HOST:PORT, by the present index.");
        Flag<int> leaders = Rule("--leaders", "Leaders per round.", 1, ValidatorSet.Capacity);
        Flag<int> depth = Rule("--gc-depth", "Rounds kept in memory below the last commit.", 4, Committee.MaxGarbageDepth);
        Flag<int> interval = Rule("--checkpoint-interval", "Rounds between checkpoints.", 1, Committee.MaxGarbageDepth);
        Flag<int> version = Rule("--protocol-version", "The protocol's version; 2 has parcels.", 1, CommitteeRules.LatestVersion);
        var payload = new Flag<int>("--max-payload-bytes", "The largest payload.", CommitteeFile.ReadMaxPayload);
        Option<bool> json = Flags.Json();
        var command = new Command(
            "next", "Write the next committee's file. Example: angelfish committee next --dir node --remove 3 --add member.json")
        {
            directory.Option, output.Option, add, remove, stake, address, leaders.Option, depth.Option, interval.Option,
            payload.Option, version.Option, json,
        };
        command.SetAction(parsed =>
        {
            string node = directory.In(parsed), path = output.In(parsed);
            CommitteeFile present = NodeSetup.ReadCommittee(node, SettingVariables.Read(node), out _).ReadPresent();
            var members = new MemberEdits(present.Members);
            members.Change(stake.Name, parsed.GetValue(stake), (member, text) =>
                member with { Stake = Values.Whole(text, 1, Committee.MaxStake) });
            members.Change(address.Name, parsed.GetValue(address), (member, text) =>
                member with { Address = HostAndPort.Parse(text) });
            members.Remove(remove.Name, parsed.GetValue(remove));
            int Chosen(Flag<int> flag, int kept) => flag.IsIn(parsed) ? flag.In(parsed) : kept;
            CommitteeRules rules = present.Committee.Rules;
            CommitteeFile next = present.Next(
                [.. members.Staying, .. (parsed.GetValue(add) ?? []).Select(Flags.ReadPath).Select(CommitteeCommand.ReadMember)],
                rules with
                {
                    Version = Chosen(version, rules.Version),
                    LeadersPerRound = Chosen(leaders, rules.LeadersPerRound),
                    GarbageDepth = Chosen(depth, rules.GarbageDepth),
                    CheckpointInterval = Chosen(interval, Math.Min(rules.CheckpointInterval, Chosen(depth, rules.GarbageDepth))),
                    MaxPayloadBytes = Chosen(payload, rules.MaxPayloadBytes),
                });
            var summary = new ChangeSummary(present, next);
            if (summary.Changes.Count == 0)
                throw new FormatException("nothing would change; give --add, --remove, --stake, --address or a rule");
            if (Path.Exists(path))
                throw new IOException($"{path} already exists; choose another --out");
            next.Write(path);
            summary.Print($"Made {Terminal.Printable(path)}", parsed.GetValue(json));
        });
        return command;
    }

    private static Option<string[]> Many(string name, string help) => new(name) { Description = $"{help} It may be repeated." };

    private static Flag<int> Rule(string name, string help, int least, int most) =>
        new(name, $"{help} Default: as it is.", text => Values.Count(text, least, most));

    /// <summary>The present members, which flags name by their present indexes.</summary>
    private sealed class MemberEdits(IReadOnlyList<MemberEntry> present)
    {
        private readonly MemberEntry[] _members = [.. present];
        private readonly HashSet<int> _removed = [];

        public IEnumerable<MemberEntry> Staying => _members.Where((_, index) => !_removed.Contains(index));

        public void Change(string flag, string[]? all, Func<MemberEntry, string, MemberEntry> change) => Each(flag, all, pair =>
        {
            string[] parts = pair.Split('=') is { Length: 2 } two ? two : throw new FormatException($"'{pair}' needs one =");
            _members[IndexOf(parts[0])] = change(_members[IndexOf(parts[0])], parts[1]);
        });

        public void Remove(string flag, string[]? indexes) => Each(flag, indexes, index => _removed.Add(IndexOf(index)));

        private static void Each(string flag, string[]? given, Action<string> take)
        {
            try
            {
                foreach (string item in (given ?? []).SelectMany(text => Values.NonEmptyList(text, item => item)))
                    take(item);
            }
            catch (FormatException error)
            {
                throw new FormatException($"{flag}: {error.Message}", error);
            }
        }

        private int IndexOf(string text) => Values.Count(text, 0, _members.Length - 1);
    }
}
