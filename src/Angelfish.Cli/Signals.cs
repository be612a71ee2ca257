using System.Runtime.InteropServices;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>What each signal does. The first that asks for a stop lets the command clean up; a second ends the process.</summary>
internal static class Signals
{
    private const int Hangup = 1, Interrupt = 2, User1 = 10, User2 = 12, Terminate = 15;
    private const int TerminalInput = 21, TerminalOutput = 22, FileTooLarge = 25;

    private static readonly CancellationTokenSource Stopping = new();

    /// <summary>They are never disposed, so that they hold until the process has gone.</summary>
    private static readonly List<PosixSignalRegistration> Registrations = [];

    private static readonly Lock Gate = new();

    public static CancellationToken Stop => Stopping.Token;

    /// <summary>Where a validator says that it has passed over a signal.</summary>
    public static Logger? Logger
    {
        private get;
        set
        {
            lock (Gate)
                field = value;
        }
    }

    /// <summary>A command ends with its terminal, unless nohup or the shell has said otherwise.</summary>
    public static void HandleForCommand()
    {
        HandleStops();
        Handle(Hangup, () => _ = Stopping.CancelAsync());
    }

    /// <summary>A validator stops for SIGTERM and SIGINT, whatever it has inherited, and outlives its terminal.</summary>
    public static void HandleForValidator()
    {
        foreach (int signal in (int[])[Hangup, Interrupt, User1, User2])
            Libc.SetSignalAction(signal, Libc.DefaultAction);

        // Log rotation sends these, to make a daemon open its files again.
        Handle(Hangup, () => PassOver("SIGHUP"));
        Handle(User1, () => PassOver("SIGUSR1"));
        Handle(User2, () => PassOver("SIGUSR2"));
        HandleStops();

        // These would freeze a background job that touches its terminal.
        Libc.SetSignalAction(TerminalInput, Libc.Ignore);
        Libc.SetSignalAction(TerminalOutput, Libc.Ignore);
    }

    private static void HandleStops()
    {
        Handle(Interrupt, () => AskToStop(Interrupt));
        Handle(Terminate, () => AskToStop(Terminate));

        // A write past the limit on file sizes then fails with an error, as on a full disk.
        Libc.SetSignalAction(FileTooLarge, Libc.Ignore);
    }

    private static void Handle(int signal, Action action) =>
        Registrations.Add(PosixSignalRegistration.Create((PosixSignal)signal, context =>
        {
            context.Cancel = true;
            action();
        }));

    private static void AskToStop(int signal)
    {
        // The default action would do nothing to the first process of a container.
        if (Stopping.IsCancellationRequested)
            Libc.ExitAtOnce(128 + signal);
        _ = Stopping.CancelAsync();
    }

    private static void PassOver(string name)
    {
        lock (Gate)
            Logger?.Info($"{name} is ignored: settings are read only at the start, and SIGTERM stops the validator");
    }
}
