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
        var flags = new SettingFlags(command, NodeSettings.All);
        command.SetAction(async (parsed, signalled) =>
        {
            string node = Anchored(directory.In(parsed));
            NodeSettings settings = flags.ApplyTo(SettingVariables.Read(node), parsed);
            var stop = CancellationTokenSource.CreateLinkedTokenSource(signalled);
            if (parsed.GetValue(stopWithInput))
                new Thread(() => CancelAtEndOfInput(stop)) { Name = "input", IsBackground = true }.Start();
            try
            {
                return await RunAsync(node, settings, parsed.GetValue(recover), stop.Token);
            }
            catch (Exception) when (!StandardStream.Error.HasRoomWithin(TimeSpan.FromSeconds(2)))
            {
                // Nobody reads the message, and a supervisor can only start again what has ended.
                return 1;
            }
        });
        return command;
    }

    private static async Task<int> RunAsync(string directory, NodeSettings settings, bool recovers, CancellationToken stop)
    {
        using var logger = new Logger(StandardStream.Error, settings.LogLevel, settings.LogsJson);
        Signals.Logger = logger;
        try
        {
            DescribeSurroundings(settings, logger);
            await Validator.RunAsync(NodeSetup.Read(directory, settings, recovers), logger, stop);
            return 0;
        }
        catch (Exception error) when (settings.LogsJson && Terminal.IsForPeople(error))
        {
            logger.Error($"{error.Message}");
            return 1;
        }
        finally
        {
            Signals.Logger = null;
        }
    }

    /// <summary>The working directory may be deleted long before the validator stops.</summary>
    private static string Anchored(string directory)
    {
        try
        {
            return Path.GetFullPath(directory);
        }
        catch (IOException error)
        {
            throw new IOException("the working directory has been deleted; give --dir as a path from /", error);
        }
    }

    private static void DescribeSurroundings(NodeSettings settings, Logger logger)
    {
        SettingVariables variables = SettingVariables.OfProcess;
        if (variables.Given.Any())
            logger.Info($"the environment sets {string.Join(", ", variables.Given.Select(SettingVariables.NameOf))}");
        foreach (string warning in variables.Warnings.Concat(ProcessLimits.Warnings(settings)))
            logger.Warn($"{warning}");
    }

    private static void CancelAtEndOfInput(CancellationTokenSource stop)
    {
        while (!HasInputEnded())
            Thread.Sleep(TimeSpan.FromSeconds(1));
        stop.Cancel();
    }

    private static bool HasInputEnded()
    {
        try
        {
            StandardStream.Input.CopyTo(Stream.Null);
            return true;
        }
        catch (IOException error)
        {
            // A terminal refuses a background job, but is still there.
            return error.HResult != Libc.InputOutputError;
        }
    }
}
