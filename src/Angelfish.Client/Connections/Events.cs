using Microsoft.Extensions.Logging;

namespace Angelfish.Client;

/// <summary>All that a client logs.</summary>
internal static partial class Events
{
    [LoggerMessage(1, LogLevel.Debug, "Connected to {Node} for {Mode}")]
    public static partial void Connected(this ILogger logger, string node, ClientMode mode);

    [LoggerMessage(2, LogLevel.Debug, "No connection: {Cause}")]
    public static partial void CannotConnect(this ILogger logger, string cause);

    [LoggerMessage(3, LogLevel.Information, "Transactions go to the next node: {Cause}")]
    public static partial void StoppedSubmitting(this ILogger logger, string cause);

    [LoggerMessage(4, LogLevel.Information, "Following the next node: {Cause}")]
    public static partial void StoppedFollowing(this ILogger logger, string cause);

    [LoggerMessage(5, LogLevel.Warning, "Leaving a node whose log does not fit: {Cause}")]
    public static partial void FoundLie(this ILogger logger, string cause);

    [LoggerMessage(6, LogLevel.Information, "Passed over {Node}, since {Quicker} answered first")]
    public static partial void PassedOver(this ILogger logger, HostAndPort node, string quicker);

    [LoggerMessage(7, LogLevel.Information, "Leaving {Node}, since it lags behind {Rival}")]
    public static partial void Lagged(this ILogger logger, string node, HostAndPort rival);
}
