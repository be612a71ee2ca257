namespace Angelfish.Cli;

/// <summary>Its entry in the help and in completion. <see cref="CommandLine.Parse"/> turns it into --help.</summary>
internal static class HelpCommand
{
    public const string Name = "help";

    public static Command Create() => new(Name, "Show a command's flags. Example: angelfish help run")
    {
        new Argument<string[]>("command") { Description = "Without one, the commands are listed." },
    };
}
