namespace Angelfish.Cli;

/// <summary>What may stand in the place of the last word of a line. Where nothing does, the shells offer files.</summary>
internal static class Candidates
{
    /// <param name="words">Those after the program's name. The last is the one being typed, and may be empty.</param>
    public static IEnumerable<(string Word, string Help)> For(Command root, string[] words)
    {
        (string[] before, string last) = words is [] ? ([], "") : (words[..^1], words[^1]);
        bool isHelp = before is [HelpCommand.Name, ..];
        Command command = before.Skip(isHelp ? 1 : 0).Aggregate(
            root, (outer, word) => outer.Subcommands.FirstOrDefault(inner => inner.Name == word) ?? outer);
        IEnumerable<(string Word, string Help)> all = before.Contains("--") ? []
            : isHelp ? CommandsOf(command)
            : last.Split('=', 2) is [string flag, _] ? ChoicesOf(Find(command, flag), flag + "=")
            : Find(command, before.LastOrDefault()) is { Arity.MinimumNumberOfValues: 1 } option ? ChoicesOf(option, "")
            : last.StartsWith('-') ? FlagsOf(command, before)
            : before is ["completion"] ? CompletionCommand.Shells.Select(shell => (shell, ""))
            : command.Subcommands.Count > 0 && before.All(word => !word.StartsWith('-')) ? CommandsOf(command)
            : command.Arguments.Count == 0 ? FlagsOf(command, before)
            : [];
        return all.Where(each => each.Word.StartsWith(last, StringComparison.Ordinal));
    }

    private static ValueOption? Find(Command command, string? name) =>
        command.Options.OfType<ValueOption>().FirstOrDefault(option => option.Name == name);

    private static IEnumerable<(string, string)> ChoicesOf(ValueOption? option, string prefix) =>
        (option?.Choices ?? []).Select(choice => (prefix + choice, ""));

    private static IEnumerable<(string, string)> CommandsOf(Command command) => Described(command.Subcommands);

    private static IEnumerable<(string, string)> FlagsOf(Command command, string[] given) =>
        Described(command.Options).Append((Word: "--help", Help: "Show the flags")).DistinctBy(each => each.Word)
            .Where(each => !given.Any(word => word.Split('=')[0] == each.Word));

    private static IEnumerable<(string Word, string Help)> Described(IEnumerable<Symbol> symbols) => symbols
        .Where(symbol => !symbol.Hidden).Select(symbol => (symbol.Name, (symbol.Description ?? "").Split(". ")[0].TrimEnd('.')));
}
