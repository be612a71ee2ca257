using Angelfish.Runtime;

namespace Angelfish.Cli;

internal static class RunCommand
{
    /// <summary>A launcher that holds the other end of standard input takes its validators with it, however it ends.</summary>
    public const string StopWithInputFlag = "--stop-with-input";

    public static Command Create()
    {
        Flag<string> directory = Flags.Path("--dir", "The node's directory.");
        var stopWithInput = new Option<bool>(StopWithInputFlag) { Description = "Also stop when standard input ends." };
        var recover = new Option<bool>("--recover")
        {
            Description = "The log is lost or old: follow without signing until that is safe. Give it for one start.",
        };
        var command = new Command("run", "Run a validator until SIGTERM or SIGINT. Example: angelfish run --dir demo/node-0")
        {
            directory.Option, recover, stopWithInput,
        };
        var settings = new SettingFlags(command, NodeSettings.All);
        command.SetAction(async (parsed, signalled) =>
        {
            var setup = NodeSetup.Read(
                directory.In(parsed), settings.ApplyTo(NodeSettings.Read(directory.In(parsed)), parsed),
                parsed.GetValue(recover));
            var stop = CancellationTokenSource.CreateLinkedTokenSource(signalled);
            if (parsed.GetValue(stopWithInput))
                new Thread(() => CancelAtEndOfInput(stop)) { Name = "input", IsBackground = true }.Start();
            using var logger = new Logger(Console.OpenStandardError(), setup.Settings.LogLevel, setup.Settings.LogsJson);
            try
            {
                await Validator.RunAsync(setup, logger, stop.Token);
                return 0;
            }
            catch (Exception error) when (setup.Settings.LogsJson && Terminal.IsForPeople(error))
            {
                logger.Error($"{error.Message}");
                return 1;
            }
        });
        return command;
    }

    private static void CancelAtEndOfInput(CancellationTokenSource stop)
    {
        Console.OpenStandardInput().CopyTo(Stream.Null);
        stop.Cancel();
    }
}
