using System.Collections;
using System.Text.RegularExpressions;

namespace Angelfish.Node;

/// <summary>The settings of node.json as ANGELFISH_KEY variables, which override the file. An empty one is not set.</summary>
internal sealed partial class SettingVariables(IReadOnlyDictionary<string, string> variables)
{
    public const string Token = Prefix + "TOKEN";

    private const string Prefix = "ANGELFISH_";

    /// <summary>Those of the build, the systemd unit, the other commands and the tests.</summary>
    private static readonly string[] NotSettings = [Prefix + "ISA", Prefix + "FLAGS", Token, Prefix + "REDIALS"];

    public static SettingVariables OfProcess => new(
        Environment.GetEnvironmentVariables().Cast<DictionaryEntry>().ToDictionary(
            each => (string)each.Key, each => (string?)each.Value ?? ""));

    public IEnumerable<Setting> Given =>
        NodeSettings.All.Where(setting => !string.IsNullOrEmpty(variables.GetValueOrDefault(NameOf(setting))));

    /// <summary>One for each variable that looks like ours and is not. Values are left out, since they may be secrets.</summary>
    public IEnumerable<string> Warnings =>
        from name in variables.Keys.Except([.. NodeSettings.All.Select(NameOf), .. NotSettings]).Order(StringComparer.Ordinal)
        where name.StartsWith(Prefix, StringComparison.OrdinalIgnoreCase)
            && !ServiceLink().IsMatch($"{name}={variables[name]}")
        let meant = Suggestion.Nearest(name[Prefix.Length..], NodeSettings.All.Select(setting => setting.Key))
        select $"{name} is not a setting, and is ignored{Suggestion.Ask(meant is null ? null : NameOf(meant))}";

    public static string NameOf(Setting setting) => NameOf(setting.Key);

    /// <summary>A node's file, with this process's variables over it.</summary>
    public static NodeSettings Read(string directory) => OfProcess.ApplyTo(NodeSettings.Read(directory));

    public NodeSettings ApplyTo(NodeSettings settings) => Given.Aggregate(settings, (sofar, setting) =>
    {
        try
        {
            return setting.Apply(sofar, variables[NameOf(setting)]);
        }
        catch (FormatException error)
        {
            throw new FormatException($"{NameOf(setting)} in the environment: {error.Message}", error);
        }
    });

    private static string NameOf(string key) => Prefix + key.ToUpperInvariant();

    /// <summary>What Kubernetes sets for each service whose name starts with angelfish.</summary>
    [GeneratedRegex(@"^\w+_(SERVICE_(HOST|PORT)\w*=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=\w+://)")]
    private static partial Regex ServiceLink();
}
