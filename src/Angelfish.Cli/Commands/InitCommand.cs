using Angelfish.Protocol;

namespace Angelfish.Cli;

internal static class InitCommand
{
    public static Command Create()
    {
        Flag<string> directory = Flags.Path("--dir", "Where to write the committee and its nodes.");
        (Flag<int> nodes, Flag<int> leaders, Flag<int> depth) = (Flags.Nodes(null), Flags.Leaders(), Flags.GarbageDepth());
        var basePort = new Flag<int>(
            "--base-port", "Node I gets UDP P+3I for peers, TCP P+3I+1 for clients and P+3I+2 for HTTP.",
            text => Values.Count(text, 1, ushort.MaxValue), "7000");
        var hosts = new Flag<string[]>(
            "--hosts", "Each validator's host, with commas.", text => Values.NonEmptyList(text, Flags.ReadHost));
        var hostsFile = new Flag<string[]>(
            "--hosts-file", "A file with each validator's host on a line.",
            path => TextFile.ReadList(Flags.ReadPath(path), Flags.ReadHost) is { Length: > 0 } listed
                ? listed
                : throw new FormatException($"there is no host in {path}; leave the flag out for a committee on loopback"));
        var stakes = new Flag<long[]>(
            "--stakes", "Each validator's stake, with commas.",
            text => Values.NonEmptyList(text, stake => Values.Whole(stake, 1, Committee.MaxStake)));
        Option<bool> json = Flags.Json();
        var command = new Command("init", "Make a committee's keys and files. Example: angelfish init --dir demo --nodes 4")
        {
            directory.Option, nodes.Option, basePort.Option, leaders.Option, depth.Option, hosts.Option, hostsFile.Option,
            stakes.Option, json,
        };
        command.SetAction(parsed =>
        {
            if (hosts.IsIn(parsed) && hostsFile.IsIn(parsed))
                throw new FormatException("give --hosts or --hosts-file, not both");
            var plan = new ClusterPlan(nodes.In(parsed), basePort.In(parsed))
            {
                LeadersPerRound = leaders.In(parsed),
                GarbageDepth = depth.In(parsed),
                Hosts = OneEach(hosts.IsIn(parsed) ? hosts : hostsFile, nodes.In(parsed), parsed),
                Stakes = OneEach(stakes, nodes.In(parsed), parsed),
            };
            Report(plan, plan.Write(directory.In(parsed)), directory.In(parsed), parsed.GetValue(json));
        });
        return command;
    }

    private static T[] OneEach<T>(Flag<T[]> flag, int nodes, ParseResult parsed) =>
        (flag.IsIn(parsed) ? flag.In(parsed) : []) is var items && (items.Length == 0 || items.Length == nodes)
            ? items
            : throw new FormatException(
                $"{flag.Option.Name} takes one entry for each of the {nodes} validators, but has {items.Length}, " +
                $"from '{items[0]}' to '{items[^1]}'");

    private static void Report(ClusterPlan plan, Committee committee, string directory, bool asJson)
    {
        if (asJson)
        {
            Terminal.Json(json =>
            {
                json.WriteString("chain_id", committee.ChainId.ToString());
                json.WriteNumber("nodes", plan.Nodes);
            });
            return;
        }
        Console.WriteLine(
            $"Made a committee of {plan.Nodes} with chain id {committee.ChainId}. Start each with 'angelfish run --dir':");
        for (int id = 0; id < plan.Nodes; id++)
        {
            Console.WriteLine(
                $"  {Terminal.Printable(ClusterPlan.NodeDirectory(directory, id))}  clients {plan.ClientAddress(id)}  " +
                $"HTTP {plan.HttpAddress(id)}");
        }
    }
}
