namespace Angelfish.Cli;

/// <summary>What single validators of a benchmark have to themselves. Those that a list does not reach have the usual.</summary>
/// <param name="Cores">As for <c>--cores</c>.</param>
/// <param name="Disks">Directories for the logs, which are dealt to all validators in turn.</param>
/// <param name="Programs">Other builds of this program.</param>
internal sealed record Placement(string[] Cores, string[] Disks, string[] Programs)
{
    public string[] FlagsOf(int id, string[] common) => id < Cores.Length
        ? [.. common.Where(flag => !flag.StartsWith("--cores=", StringComparison.Ordinal)), $"--cores={Cores[id]}"]
        : common;

    public string[] CommandOf(int id) => id >= Programs.Length
        ? [Environment.ProcessPath ?? throw new IOException("cannot find this program's own file, to start validators from")]
        : Programs[id].EndsWith(".dll", StringComparison.Ordinal) ? ["dotnet", Programs[id]]
        : [Programs[id]];
}

internal sealed class PlacementFlags
{
    private readonly Flag<string[]> _cores = new(
        "--validator-cores", "Cores for each of the first validators, with slashes, as in 0-3/4-7.",
        text => [.. text.Split('/', StringSplitOptions.TrimEntries).Select(CheckedCores)]);
    private readonly Flag<string[]> _disks = new(
        "--log-dirs", "Directories on other disks, with commas. The logs are dealt to them in turn.",
        text => Values.NonEmptyList(text, path => Existing(path, Directory.Exists, "directory")));
    private readonly Flag<string[]> _programs = new(
        "--programs", "Other builds, or an angelfish.dll, to run as the first validators, with commas.",
        text => Values.NonEmptyList(text, path => Existing(path, File.Exists, "file")));

    public PlacementFlags(Command command)
    {
        foreach (Flag<string[]> flag in All)
            command.Add(flag.Option);
    }

    private Flag<string[]>[] All => [_cores, _disks, _programs];

    public Placement In(ParseResult parsed, int validators)
    {
        string[] Of(Flag<string[]> flag) => !flag.IsIn(parsed) ? []
            : flag.In(parsed) is var list && list.Length <= validators ? list
            : throw new FormatException($"{flag.Option.Name} has {list.Length} entries, and only {validators} validators run");
        return new Placement(Of(_cores), Of(_disks), Of(_programs));
    }

    private static string CheckedCores(string text)
    {
        NodeSettings.All.First(setting => setting.Key == "cores").Apply(new NodeSettings(), text);
        return text;
    }

    private static string Existing(string path, Func<string, bool> exists, string kind) =>
        exists(Flags.ReadPath(path)) ? Path.GetFullPath(path) : throw new FormatException($"there is no {kind} '{path}'");
}
