using System.CommandLine.Help;
using System.CommandLine.Invocation;
using System.CommandLine.Parsing;

namespace Angelfish.Cli;

/// <summary>Parses the arguments, and says what is wrong with them in the user's terms.</summary>
internal static class CommandLine
{
    /// <summary>The hyphen, and what word processors make of one or two.</summary>
    public static readonly char[] Dashes = ['-', '\u2010', '\u2011', '\u2013', '\u2014', '\u2212'];

    /// <summary>A transaction may start with @ or -, so no argument names a file of more arguments, or several flags.</summary>
    private static readonly ParserConfiguration Configuration =
        new() { ResponseFileTokenReplacer = null, EnablePosixBundling = false };

    public static ParseResult Parse(Command root, string[] arguments)
    {
        ParseResult parsed = root.Parse(arguments, Configuration);
        return arguments switch
        {
            [] => root.Parse(["--help"], Configuration),
            [HelpCommand.Name, .. var command] when parsed.Action is not HelpAction =>
                root.Parse([.. command, "--help"], Configuration),
            [.. var command, HelpCommand.Name] when parsed.UnmatchedTokens is [HelpCommand.Name] =>
                root.Parse([.. command, "--help"], Configuration),
            _ => parsed,
        };
    }

    public static string NameOf(Command command) =>
        command.Parents.FirstOrDefault() is Command parent ? $"{NameOf(parent)} {command.Name}" : "angelfish";

    /// <summary>The first thing that is wrong, or null.</summary>
    public static string? Mistake(ParseResult parsed)
    {
        Command command = parsed.CommandResult.Command;
        if (parsed.UnmatchedTokens is [string word, ..] && command.Subcommands.Count > 0 && !IsLikeFlag(word))
            return NoSuchCommand(command, word);
        if (parsed.Action is HelpAction)
            return null;
        if (FlagAsValue(parsed.CommandResult) is string swallowed)
            return swallowed;
        if (parsed.Action is not ParseErrorAction)
            return FlagBeforeCommand(parsed.CommandResult);
        if (parsed.Errors.Select(error => error.SymbolResult).OfType<OptionResult>().FirstOrDefault() is OptionResult flag)
        {
            return flag.IdentifierTokenCount > 1 ? $"{flag.Option.Name} is given twice"
                : flag.Tokens.Count == 0 && flag.Option is ValueOption ? $"{flag.Option.Name} needs a value"
                : parsed.Errors[0].Message;
        }

        return parsed.UnmatchedTokens switch
        {
            _ when command is { Action: null } and not RootCommand =>
                $"'{NameOf(command)}' needs a command first: {CommandNames(command)}",
            [string early, ..] when command.Options.Any(option => option.Name == early) => ComesTooEarly(early, command),
            [string stray, ..] when IsLikeFlag(stray) => NoSuchFlag(command, stray),
            [string stray, ..] => $"'{stray}' belongs to no flag of '{NameOf(command)}'" +
                Suggestion.Ask(Suggestion.Misspelt(stray, FlagNames(command)) is string name ? "--" + name : null),
            _ when command.Arguments is [Argument needed, ..] => $"{command.Name} needs <{needed.Name}>: {needed.Description}",
            _ => parsed.Errors[0].Message,
        };
    }

    public static string NoSuchFlag(Command command, string word)
    {
        string name = word.Split('=')[0], bare = name.TrimStart(Dashes);
        if (command is RootCommand && Suggestion.Nearest(bare, FlagNames(command)) is null)
            return $"{name} is no flag of angelfish itself; put the command first";
        return $"{(command is RootCommand ? "angelfish" : command.Name)} has no flag {name}" +
            Suggestion.Ask(Suggestion.Nearest(bare, FlagNames(command)) is string meant ? "--" + meant : null);
    }

    /// <summary>Without their dashes.</summary>
    public static IEnumerable<string> FlagNames(Command command) =>
        command.Options.Select(option => option.Name.TrimStart('-')).Append("help").Distinct();

    private static bool IsLikeFlag(string word) => word.Length > 1 && Dashes.Contains(word[0]);

    private static IEnumerable<Command> Listed(Command command) => command.Subcommands.Where(each => !each.Hidden);

    private static string CommandNames(Command command) => string.Join(", ", Listed(command).Select(each => each.Name));

    /// <summary>The word may also be a command that lacks the one before it, as verify is.</summary>
    private static string NoSuchCommand(Command command, string word)
    {
        Command[] known = [.. Listed(command), .. Listed(command).SelectMany(Listed)];
        string? meant = Suggestion.Nearest(word, known.Select(each => each.Name));
        return $"'{word}' is not a command" + (meant is null
            ? $"; '{NameOf(command)}' has {CommandNames(command)}"
            : Suggestion.Ask($"'{NameOf(known.First(each => each.Name == meant))}'"));
    }

    /// <summary>After an unset shell variable, the parser takes the next flag as the value.</summary>
    private static string? FlagAsValue(CommandResult result) => (
        from flag in result.Children.OfType<OptionResult>()
        from value in flag.Tokens
        where result.Command.Options.Any(option => option.Name == value.Value)
        select $"{flag.Option.Name} needs a value, and is followed by the flag {value.Value}").FirstOrDefault();

    /// <summary>The parser takes the flags of sim before fuzz, where nothing would read them.</summary>
    private static string? FlagBeforeCommand(CommandResult inner) => (
        from flag in (inner.Parent as CommandResult)?.Children.OfType<OptionResult>() ?? []
        where flag is { Implicit: false, Option.Action: null }
        select ComesTooEarly(flag.Option.Name, inner.Command)).FirstOrDefault();

    private static string ComesTooEarly(string flag, Command command) =>
        $"{flag} comes before '{command.Name}', which takes only the flags after it";
}
