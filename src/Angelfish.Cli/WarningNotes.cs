using Microsoft.Extensions.Logging;

namespace Angelfish.Cli;

/// <summary>Puts the client library's warnings on standard error, so that a node which lies is not passed over unseen.</summary>
internal sealed class WarningNotes : ILogger
{
    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Warning;

    public void Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        if (IsEnabled(logLevel))
            Terminal.Note($"warning: {formatter(state, exception)}");
    }
}
