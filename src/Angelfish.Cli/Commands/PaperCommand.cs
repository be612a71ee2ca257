namespace Angelfish.Cli;

internal static class PaperCommand
{
    public static Command Create() => new("paper");
}
