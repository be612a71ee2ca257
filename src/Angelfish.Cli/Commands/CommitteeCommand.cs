namespace Angelfish.Cli;

internal static class CommitteeCommand
{
    public static Command Create()
    {
        var members = new Argument<string[]>("members")
        {
            Description = "The member.json of each validator. They are numbered in this order.",
            Arity = ArgumentArity.ZeroOrMore,
        };
        Flag<string> output = Flags.Path("--out", "The file to write.", CommitteeFile.Name);
        (Flag<int> leaders, Flag<int> depth, Option<bool> json) = (Flags.Leaders(), Flags.GarbageDepth(), Flags.Json());
        var command =
            new Command("committee", "Make a committee file from its members' files. Example: angelfish committee */member.json")
        {
            members, output.Option, leaders.Option, depth.Option, json, NextCommand.Create(), PrepareCommand.Create(),
        };
        command.SetAction(parsed =>
        {
            if (parsed.GetValue(members) is null or [])
                throw new FormatException("name each validator's member.json, as in: angelfish committee */member.json");
            if (StrayFlags.Among(parsed.GetRequiredValue(members), parsed) is string slip)
                throw new FormatException(slip);
            string path = output.In(parsed);
            var file = CommitteeFile.Create(
                [.. parsed.GetRequiredValue(members).Select(ReadMember)], leaders.In(parsed), depth.In(parsed));
            if (Path.Exists(path))
                throw new IOException($"{path} already exists, and a new committee is another chain; choose another --out");
            file.Write(path);
            if (parsed.GetValue(json))
            {
                Terminal.Json(writer =>
                {
                    writer.WriteString("chain_id", file.Committee.ChainId.ToString());
                    writer.WriteNumber("nodes", file.Members.Count);
                });
                return;
            }

            Console.WriteLine(
                $"Made {Terminal.Printable(path)} with chain id {file.Committee.ChainId}. Give every member this file.");
            foreach ((int id, MemberEntry member) in file.Members.Index())
            {
                Console.WriteLine(
                    $"  validator {id}  {member.Address}  stake {member.Stake}{(member.MayLead ? "" : "  votes only")}");
            }
        });
        return command;
    }

    public static MemberEntry ReadMember(string path) =>
        MemberEntry.Read(Directory.Exists(path) ? Path.Combine(path, MemberEntry.FileName) : path);
}
