using System.Net;
using Angelfish.Protocol;
using Angelfish.Simulation;

namespace Angelfish.Cli;

/// <summary>The flags that several commands share.</summary>
internal static class Flags
{
    public static Option<bool> Json() => new("--json") { Description = "Print the result as JSON." };

    public static Flag<string> Path(string name, string help, string? fallback = null) =>
        new(name, help, ReadPath, fallback);

    /// <summary>A shell leaves the ~ of --dir=~/node as it is, and a directory of that name is a trap.</summary>
    public static string ReadPath(string text) => text.Length == 0 ? throw new FormatException("expected a path")
        : text.Split('/')[0] == "~" && !Directory.Exists("~")
            ? throw new FormatException($"the shell has not expanded the ~ in '{text}'; write $HOME")
            : text;

    /// <summary>The system reads 10.0.1 as 10.0.0.1 and 010 as 8, and would look 10.0.0.256 up as a name.</summary>
    public static string ReadHost(string text) => HostAndPort.ParseHost(text) is var host
        && host.All(character => char.IsAsciiDigit(character) || character == '.')
        && !(IPAddress.TryParse(host, out IPAddress? address) && address.ToString() == host)
            ? throw new FormatException($"'{host}' is not an IPv4 address; write four numbers up to 255, without leading zeros")
            : host;

    public static Flag<int> Nodes(string? fallback) =>
        new("--nodes", "How many validators.", text => Values.Count(text, 1, ValidatorSet.Capacity), fallback);

    public static Flag<int> Leaders() =>
        new("--leaders", "Leaders per round.", text => Values.Count(text, 1, ValidatorSet.Capacity), "1");

    public static Flag<int> Size() =>
        new("--size", "Bytes per transaction.", text => Values.Size(text, 1, ClientWire.MaxTransactionBytes), "512");

    /// <summary>/tmp is often memory, where a flush costs nothing and gigabytes of log do not fit.</summary>
    public static Flag<string> ScratchDirectory() => Path(
        "--dir", "Where files are kept during the run.",
        Environment.GetEnvironmentVariable("TMPDIR") is null or "" && Directory.Exists("/var/tmp")
            ? "/var/tmp"
            : System.IO.Path.GetTempPath());

    public static Flag<PingTable> Network(string? fallback) => new(
        "--network", "gcp5, or a CSV file of pings in ms between regions.",
        name => name.Trim().Equals("gcp5", StringComparison.OrdinalIgnoreCase) ? PingTable.Gcp5
            : File.Exists(name) ? ReadPings(name)
            : throw new FormatException($"'{name}' is neither gcp5 nor a file"),
        fallback);

    public static Flag<string> Adversary(string help)
    {
        string[] names = [.. Simulation.Adversary.All.Select(each => each.Name)];
        return new("--adversary", $"{help}: {string.Join(", ", names)}.", text => Values.Choice(text, [.. names.Zip(names)]));
    }

    public static Flag<int> Threads() =>
        new("--threads", "How many runs at a time.", text => Values.Count(text, 1, 1024), $"{Environment.ProcessorCount}");

    public static Flag<int> GarbageDepth() => new(
        "--gc-depth", "Rounds kept in memory below the last commit.", text => Values.Count(text, 4, Committee.MaxGarbageDepth),
        $"{CommitteeRules.DefaultGarbageDepth}");

    public static Flag<HostAndPort[]> Addresses(string help) =>
        new("--to", help, text => Values.NonEmptyList(text, HostAndPort.Parse));

    private static PingTable ReadPings(string path)
    {
        try
        {
            return PingTable.Parse(TextFile.Read(path));
        }
        catch (FormatException error)
        {
            throw new FormatException($"{path}: {error.Message}", error);
        }
    }
}

/// <summary>The settings of node.json as flags, which override the file.</summary>
internal sealed class SettingFlags
{
    private readonly (Setting Setting, Flag<string> Flag)[] _flags;

    public SettingFlags(Command command, IEnumerable<Setting> settings)
    {
        _flags = [.. settings.Select(
            setting => (setting, new Flag<string>(setting.Flag, setting.Help, text => Checked(setting, text))))];
        foreach ((Setting setting, Flag<string> flag) in _flags)
        {
            flag.Option.Arity = setting.IsSwitch ? ArgumentArity.ZeroOrOne : ArgumentArity.ExactlyOne;
            command.Add(flag.Option);
        }
    }

    public IEnumerable<(Setting Setting, string Text)> In(ParseResult parsed) =>
        _flags.Where(each => each.Flag.IsIn(parsed)).Select(each => (each.Setting, each.Flag.In(parsed)));

    public NodeSettings ApplyTo(NodeSettings settings, ParseResult parsed) =>
        In(parsed).Aggregate(settings, (sofar, given) => given.Setting.Apply(sofar, given.Text));

    /// <summary>For the commands that measure, and so take their settings from flags alone.</summary>
    public void NoteUnreadVariables(ParseResult parsed)
    {
        IEnumerable<Setting> unset = _flags.Where(each => !each.Flag.IsIn(parsed)).Select(each => each.Setting);
        foreach (Setting setting in SettingVariables.OfProcess.Given.Intersect(unset))
            Terminal.Note($"note: this command does not read {SettingVariables.NameOf(setting)}; give {setting.Flag}");
    }

    private static string Checked(Setting setting, string text)
    {
        setting.Apply(new NodeSettings(), text);
        return text;
    }
}
