using System.CommandLine.Parsing;
using Angelfish.Simulation;
using Angelfish.Transport;

namespace Angelfish.Cli;

internal static class BenchCommand
{
    private const string Retention = "1GiB";

    public static Command Create()
    {
        (Flag<int> nodes, Flag<int> leaders, Flag<int> depth) = (Flags.Nodes("4"), Flags.Leaders(), Flags.GarbageDepth());
        var crashed =
            new Flag<int>("--crashed", "How many of the validators are never started.", text => Values.Count(text), "0");
        var basePort = new Flag<int>(
            "--base-port", "The first port. Default: any free ones.", text => Values.Count(text, 1, ushort.MaxValue));
        Flag<string> directory = Flags.ScratchDirectory();
        Flag<PingTable> network = Flags.Network(null);
        var floor = new Option<bool>("--floor") { Description = "Also measure the floor, before and after." };
        var scrape = new Option<bool>("--scrape") { Description = "Fetch every validator's metrics once a second meanwhile." };
        var tls = new Option<bool>("--tls") { Description = "Send the load over TLS." };
        Flag<string> html = Flags.Path("--html", "Also write a report with plots to this file.");
        Option<bool> json = Flags.Json();
        var command = new Command(
            "bench", "Start validators here, load them and compare their logs. Example: angelfish bench --nodes 4 --rate max")
        {
            nodes.Option, leaders.Option, depth.Option, crashed.Option, basePort.Option, directory.Option, network.Option,
            floor, scrape, tls, html.Option, json,
        };
        var loadFlags = new LoadFlags(command, warmUp: "2");
        var placement = new PlacementFlags(command);
        var settings = new SettingFlags(command, [.. NodeSettings.Resources, .. NodeSettings.Pacing]);
        command.SetAction(async (parsed, cancel) =>
        {
            LoadPlan load = loadFlags.In(parsed);
            settings.NoteUnreadVariables(parsed);
            int running = Math.Max(0, nodes.In(parsed) - crashed.In(parsed));
            string[] flags = [.. settings.In(parsed).Select(each => $"{each.Setting.Flag}={each.Text}")];
            if (!settings.In(parsed).Any(each => each.Setting.Key == "retention"))
                flags = [.. flags, $"--retention={Retention}"];
            NodeSettings given = settings.ApplyTo(new NodeSettings(), parsed);
            if (network.IsIn(parsed) && given.Transport == TransportKind.MsQuic)
                throw new FormatException("--network needs the ngtcp2 transport, which dials from the port that it listens on");
            var plan = new ClusterPlan(
                nodes.In(parsed), basePort.IsIn(parsed) ? basePort.In(parsed) : LocalCluster.FindBasePort(nodes.In(parsed)))
            {
                LeadersPerRound = leaders.In(parsed),
                GarbageDepth = depth.In(parsed),
            };

            using var cluster = new LocalCluster(
                directory.In(parsed), network.IsIn(parsed) ? network.In(parsed) : null, placement.In(parsed, running))
            {
                HasTls = parsed.GetValue(tls),
            };
            using FileStream? report = html.IsIn(parsed) ? File.Create(html.In(parsed)) : null;
            UnitCosts? before = parsed.GetValue(floor)
                ? UnitCosts.Measure(Directory.CreateDirectory(directory.In(parsed)).FullName, given.MaxDatagramBytes)
                : null;
            Terminal.Progress($"starting {running} validators");
            await cluster.StartAsync(plan, running, flags, cancel);
            BenchResult result = await Benchmark.RunAsync(cluster, plan, load, parsed.GetValue(scrape), cancel);
            cluster.Stop();
            result = result with
            {
                Costs = before?.OrLower(UnitCosts.Measure(directory.In(parsed), given.MaxDatagramBytes)),
                Flags = [.. GivenIn(parsed, html.Option).Append(("retention", Retention)).DistinctBy(flag => flag.Item1)],
                LinkUpTime = cluster.LinkUpTime,
            };
            if (report is not null)
                HtmlReport.Write(result, report);
            Report(cluster, result, parsed.GetValue(json));
        });
        return command;
    }

    /// <summary>The flags that shape the run, named as settings are.</summary>
    private static IEnumerable<(string, string)> GivenIn(ParseResult parsed, Option report) => parsed.CommandResult.Children
        .OfType<OptionResult>().Where(flag => !flag.Implicit && flag.Option != report && flag.Option.Name != "--json")
        .Select(flag => (flag.Option.Name[2..].Replace('-', '_'), flag.Tokens is [.., Token last] ? last.Value : "true"));

    private static void Report(LocalCluster cluster, BenchResult result, bool asJson)
    {
        foreach (ValidatorProcess validator in cluster.Validators)
        {
            foreach (string warning in validator.Warnings)
                Terminal.Note($"validator {validator.Id}: {warning}");
        }
        if (asJson)
            result.PrintJson();
        else
            result.PrintText();
        if (result.Disagreement is string disagreement)
            throw new InvalidDataException($"the logs do not agree: {disagreement}");
    }
}
