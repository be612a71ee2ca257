namespace Angelfish.Cli;

/// <summary>Prints a script that asks the binary at each Tab, so that it never falls behind the flags.</summary>
internal static class CompletionCommand
{
    public static readonly string[] Shells = ["bash", "zsh", "fish"];

    public static Command Create()
    {
        var shell = new Argument<string>("shell") { Description = "bash, zsh or fish." };
        var words = new Argument<string[]>("words") { Hidden = true };
        var ask = new Option<bool>("--words") { Hidden = true, Arity = ArgumentArity.Zero };
        var command = new Command("completion", "Print a shell's completion script. Example: angelfish completion bash")
        {
            shell, words, ask,
        };
        command.SetAction(parsed =>
        {
            string name = Values.Choice(parsed.GetRequiredValue(shell), [.. Shells.Zip(Shells)]);
            string[] typed = parsed.GetValue(words) ?? [];
            if (parsed.GetValue(ask))
            {
                foreach ((string word, string help) in Candidates.For(parsed.RootCommandResult.Command, typed))
                    Console.WriteLine($"{word}\t{help}");
                return;
            }

            if (typed.Length > 0)
                throw new FormatException($"completion takes the name of one shell, and not '{typed[0]}' after it");
            using Stream? script = typeof(CompletionCommand).Assembly.GetManifestResourceStream($"angelfish.{name}");
            using BufferedStream output = Terminal.OpenOutput();
            script?.CopyTo(output);
        });
        return command;
    }
}
