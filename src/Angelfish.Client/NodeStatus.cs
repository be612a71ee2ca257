namespace Angelfish.Client;

/// <summary>The end of a log.</summary>
/// <param name="Commit">The index of its last commit, or 0 if it has none.</param>
/// <param name="Transactions">How many transactions it has in all.</param>
public readonly record struct LogHead(long Commit, long Transactions);

/// <summary>What one node says of itself. Nothing here is verified.</summary>
public sealed record NodeStatus
{
    /// <summary>Its client port, as <c>host:port</c>.</summary>
    public required string Node { get; init; }

    /// <summary>The end of its log, or null if it did not tell.</summary>
    public LogHead? Head { get; init; }

    /// <summary>The chain hash of its last commit.</summary>
    public ReadOnlyMemory<byte> ChainHash { get; init; }

    /// <summary>From this commit on, it has them all.</summary>
    public long FirstCommit { get; init; }

    /// <summary>The latest commit that a checkpoint certificate vouches for, or 0.</summary>
    public long CheckpointCommit { get; init; }

    /// <summary>Null if it takes transactions. Else why it does not, or why it did not tell.</summary>
    public string? Problem { get; init; }
}
