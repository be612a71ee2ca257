namespace Angelfish.Cli;

/// <summary>The parser hands a flag that it does not know to a command's arguments, where it must not pass as one.</summary>
internal static class StrayFlags
{
    /// <summary>Returns why an argument before any -- is taken for a slip, or null if none is.</summary>
    public static string? Among(string[] arguments, ParseResult parsed)
    {
        Command command = parsed.CommandResult.Command;
        return parsed.Tokens.Select(token => token.Value).TakeWhile(text => text != "--").Intersect(arguments)
            .Where(text => IsFlag(text, command)).Select(text => CommandLine.NoSuchFlag(command, text)).FirstOrDefault();
    }

    /// <summary>Such as --jsno, -f, -fFILE, -file, or a flag with a typeset dash; but not -5, -> or -verbatim.</summary>
    private static bool IsFlag(string text, Command command)
    {
        string name = text.Split('=')[0].TrimStart(CommandLine.Dashes);
        return text.StartsWith("--", StringComparison.Ordinal)
            || (text.Length > 1 && CommandLine.Dashes.Contains(text[0]) && name.Length > 0 && char.IsAsciiLetter(name[0])
                && (name.Length == 1 || (name[0] == 'f' && File.Exists(name[1..]))
                    || CommandLine.FlagNames(command).Any(flag => IsSlipFor(flag, name))));
    }

    /// <summary>One letter off, or two swapped. Any more would take in words, as hello for help.</summary>
    private static bool IsSlipFor(string flag, string name) =>
        Spelling.Distance(name, flag) <= (flag.Length <= 2 ? 0 : name.Order().SequenceEqual(flag.Order()) ? 2 : 1);
}
