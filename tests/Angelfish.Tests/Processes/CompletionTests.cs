namespace Angelfish.Tests;

/// <summary>Each shell runs its own script, and is asked what it would offer at the end of a line.</summary>
[Collection(nameof(RealProcesses))]
public class CompletionTests
{
    private static readonly Dictionary<string, string> Drivers = new()
    {
        ["bash"] = """
            source <(angelfish completion bash)
            COMP_LINE=$LINE COMP_POINT=${#LINE}
            _angelfish angelfish "${LINE##*[ =]}"
            printf '%s\n' "${COMPREPLY[@]}"
            """,

        // Only a terminal reaches the widgets of zsh, so these stand in for the functions that show the offers.
        ["zsh"] = """
            compdef() { }; compset() { }; _files() { }; _describe() { print -l -- ${${(P)2}%%:*} }
            source <(angelfish completion zsh)
            words=("${(@s: :)LINE}"); CURRENT=$#words; PREFIX=$words[-1]
            _angelfish
            """,
        ["fish"] = "angelfish completion fish | source; complete --do-complete $LINE | string split --fields 1 \\t; true",
    };

    private static readonly (string Line, string Offers)[] Cases =
    [
        ("s", "sim status submit"),
        ("log ", "dump evidence verify"),
        ("help log v", "verify"),
        ("sim fuzz --se", "--seeds"),
        ("run --propose never --propo", "--propose-rate"),
        ("run --peer-listen 127.0.0.1:7000 --durability ", "fsync os"),
        ("submit --format=h", "hex"),
        ("run --early-vote ", "false true"),
        ("completion z", "zsh"),
        ("submit -- --js", ""),
    ];

    [SkippableTheory]
    [InlineData("bash")]
    [InlineData("zsh")]
    [InlineData("fish")]
    public async Task Commands_flags_and_their_values_are_offered(string shell)
    {
        Needs.Program(shell);
        using var home = new TemporaryDirectory();

        // Without this, fish would start to read every manual page for completions.
        Directory.CreateDirectory(home[".local/share/fish/generated_completions"]);
        foreach ((string line, string offers) in Cases)
        {
            string output = await Cli.Succeeds(Cli.Shell(
                "cd \"$2\"; exec env -i HOME=\"$2\" PATH=\"${1%/*}:$PATH\" LINE=\"angelfish $3\" \"$4\" -c \"$5\"",
                home.Path, line, shell, Drivers[shell]));
            var words = output.Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(word => word.Split('=')[^1]);
            Assert.Equal((line, offers), (line, string.Join(' ', words.Order())));
        }
    }
}
