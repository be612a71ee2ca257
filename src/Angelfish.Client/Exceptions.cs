namespace Angelfish.Client;

/// <summary>The transaction was sent, and no receipt came. It may or may not be in the log.</summary>
public sealed class OutcomeUnknownException(string message, Exception? innerException = null)
    : IOException(message, innerException);

/// <summary>The commit is no longer, or never was, on any of the nodes: they have pruned it or passed over it.</summary>
public sealed class CommitGoneException(string message) : IOException(message);

/// <summary>What a node sent does not match its chain hash, the commits before it or the expected chain.</summary>
public sealed class ChainMismatchException(string message) : IOException(message);

/// <summary>
/// Every node refuses this client: its credentials are missing, bad or lack the right, or the node never takes transactions.
/// </summary>
public sealed class AccessDeniedException(string message) : IOException(message);
