using Microsoft.Extensions.Logging;

namespace Angelfish.Client;

/// <summary>All that a client logs.</summary>
internal static partial class Events
{
    [LoggerMessage(1, LogLevel.Debug, "Connected to {Node} for {Mode}")]
    public static partial void Connected(this ILogger logger, string node, ClientMode mode);

    [LoggerMessage(2, LogLevel.Debug, "No connection: {Cause}")]
    public static partial void CannotConnect(this ILogger logger, string cause);

    [LoggerMessage(3, LogLevel.Information, "No more transactions go to {Node}: {Cause}")]
    public static partial void StoppedSubmitting(this ILogger logger, string node, string cause);

    [LoggerMessage(4, LogLevel.Information, "No longer following {Node}: {Cause}")]
    public static partial void StoppedFollowing(this ILogger logger, string node, string cause);

    [LoggerMessage(5, LogLevel.Warning, "Not trusting {Node}: {Cause}")]
    public static partial void FoundLie(this ILogger logger, string node, string cause);
}
