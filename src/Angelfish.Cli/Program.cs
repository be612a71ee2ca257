using System.CommandLine.Invocation;
using System.CommandLine.Parsing;
using System.Runtime.InteropServices;
using Angelfish.Cli;

var root = new RootCommand("Angelfish: a Byzantine fault-tolerant ordering node.")
{
    InitCommand.Create(),
    KeygenCommand.Create(),
    CommitteeCommand.Create(),
    RunCommand.Create(),
    SubmitCommand.Create(),
    TailCommand.Create(),
    StatusCommand.Create(),
    LogCommand.Create(),
    LoadCommand.Create(),
    BenchCommand.Create(),
    FloorCommand.Create(),
    SimCommand.Create(),
};

root.Options.OfType<VersionOption>().Single().Action = new VersionAction();

// A transaction may start with @, so no argument names a file of more arguments.
ParseResult parsed =
    root.Parse(args.Length > 0 ? args : ["--help"], new ParserConfiguration { ResponseFileTokenReplacer = null });
if (parsed.Action is ParseErrorAction)
{
    foreach (var error in parsed.Errors)
        Terminal.Error(error.Message);
    string command =
        string.Concat(parsed.Tokens.Where(token => token.Type == TokenType.Command).Select(token => token.Value + " "));
    Console.Error.WriteLine($"See 'angelfish {command}--help'.");
    return 2;
}

// The first signal asks the command to stop and clean up. A second ends the process.
using var stop = new CancellationTokenSource();
using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, OnSignal);
using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, OnSignal);

// SIGXFSZ: a write past the limit on file sizes then fails with an error, as on a full disk.
using var onFileTooLarge = PosixSignalRegistration.Create((PosixSignal)25, signal => signal.Cancel = true);
try
{
    var configuration = new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null };
    return await parsed.InvokeAsync(configuration, stop.Token);
}
catch (OperationCanceledException) when (stop.IsCancellationRequested)
{
    Terminal.Error("interrupted");
    return 130;
}
catch (IOException error) when (Terminal.IsBrokenPipe(error))
{
    return 0;
}
catch (Exception error) when (Terminal.IsForPeople(error))
{
    Terminal.Error(error.Message);
    return 1;
}

void OnSignal(PosixSignalContext signal)
{
    signal.Cancel = !stop.IsCancellationRequested;
    _ = stop.CancelAsync();
}
