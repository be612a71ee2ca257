using Angelfish.Cli;

ProcessLimits.ExplainShortages();

Command run = RunCommand.Create();
var root = new RootCommand("Angelfish: a Byzantine fault-tolerant ordering node.")
{
    InitCommand.Create(),
    KeygenCommand.Create(),
    CommitteeCommand.Create(),
    run,
    SubmitCommand.Create(),
    TailCommand.Create(),
    StatusCommand.Create(),
    LogCommand.Create(),
    LoadCommand.Create(),
    BenchCommand.Create(),
    FloorCommand.Create(),
    SimCommand.Create(),
    CompletionCommand.Create(),
    HelpCommand.Create(),
    VersionAction.CreateCommand(),
};

root.Options.OfType<VersionOption>().Single().Action = new VersionAction();

ParseResult parsed = CommandLine.Parse(root, args);
if (CommandLine.Mistake(parsed) is string mistake)
{
    Terminal.Error(mistake);
    Terminal.Note($"See '{CommandLine.NameOf(parsed.CommandResult.Command)} --help'.");
    return 2;
}

try
{
    if (parsed.CommandResult.Command == run)
        Signals.HandleForValidator();
    else
        Signals.HandleForCommand();
    var configuration = new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null };
    return await parsed.InvokeAsync(configuration, Signals.Stop);
}
catch (OperationCanceledException) when (Signals.Stop.IsCancellationRequested)
{
    Terminal.Error("interrupted");
    return 130;
}
catch (IOException error) when (Terminal.IsBrokenPipe(error))
{
    return 0;
}
catch (ArgumentOutOfRangeException error) when (ProcessLimits.ExplainFileSize(error) is string cause)
{
    Terminal.Error(cause);
    return 1;
}
catch (Exception error) when (Terminal.IsForPeople(error))
{
    Terminal.Error(error.Message);
    return 1;
}
