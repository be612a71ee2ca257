namespace Angelfish.Client;

/// <summary>
/// Submits transactions to a committee and follows its log, through the client ports of one or more of its nodes. All members
/// may be used from any thread.
/// </summary>
public interface IAngelfishClient
{
    /// <summary>The committee's chain id, 32 bytes. It is empty until a node has answered, unless the options name it.</summary>
    ReadOnlyMemory<byte> ChainId { get; }

    /// <summary>
    /// Sends a transaction of 1 byte to 1 MiB, and completes when it is committed. The bytes are copied. Call it again without
    /// waiting to pipeline, and bound how many you have open. It goes to a second node only if the first says that it has not
    /// taken it.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait. The transaction may still commit.</param>
    /// <exception cref="ArgumentException">The transaction is empty or too large.</exception>
    /// <exception cref="OutcomeUnknownException">It was sent, and may or may not commit.</exception>
    /// <exception cref="IOException">No node has taken it.</exception>
    Task<Receipt> SubmitAsync(ReadOnlyMemory<byte> transaction, CancellationToken cancellationToken = default);

    /// <summary>
    /// Sends a transaction in an envelope, again and again until it has a receipt. <see cref="FollowOnceAsync"/> shows it
    /// exactly once, at or before the place that the receipt names. The envelope takes 32 bytes of the 1 MiB.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait. The transaction may still be shown, once.</param>
    /// <exception cref="ArgumentException">The transaction is empty or too large.</exception>
    /// <exception cref="OutcomeUnknownException">It is shown once or never. The message says what kept it from finding
    /// out.</exception>
    /// <exception cref="IOException">No node has taken it.</exception>
    Task<Receipt> SubmitOnceAsync(ReadOnlyMemory<byte> transaction, CancellationToken cancellationToken = default);

    /// <summary>
    /// As <see cref="SubmitAsync"/> for each transaction, but with no allocation for each. They may go into different commits.
    /// </summary>
    /// <param name="transactions">They are copied before the call returns.</param>
    /// <param name="receipts">Gets one for each. After an exception, those that never came have commit 0.</param>
    /// <exception cref="ArgumentException">A transaction is empty or too large, the batch is over 1 GiB, or there is too little
    /// room for receipts. Nothing was sent.</exception>
    /// <exception cref="OutcomeUnknownException">Those without a receipt may or may not commit.</exception>
    /// <exception cref="IOException">No node has taken any of them.</exception>
    Task SubmitBatchAsync(
        ReadOnlyMemory<ReadOnlyMemory<byte>> transactions, Memory<Receipt> receipts,
        CancellationToken cancellationToken = default);

    /// <summary>
    /// Yields every commit from an index on, once and in order, across broken connections and from one node to the next. Each
    /// is checked against its chain hash and the one before it. It ends only by an exception, or when you stop.
    /// </summary>
    /// <param name="firstIndex">The first commit, counted from 1, or 0 for the oldest that the node has.</param>
    /// <param name="previousChainHash">If not empty, the chain hash that the commit before the first must have.</param>
    /// <exception cref="CommitGoneException">Every node says that it does not have the next commit.</exception>
    /// <exception cref="ChainMismatchException">A node sent a commit that does not belong to this log, and no other could
    /// serve.</exception>
    /// <exception cref="IOException">No node served within <see cref="AngelfishClientOptions.ReconnectTimeout"/>.</exception>
    IAsyncEnumerable<Commit> FollowAsync(
        long firstIndex = 1, ReadOnlyMemory<byte> previousChainHash = default, CancellationToken cancellationToken = default);

    /// <summary>
    /// As <see cref="FollowAsync"/>, but each transaction of <see cref="SubmitOnceAsync"/> comes once, without its envelope.
    /// Others come as they are. To know the repeats, it first reads the 65,536 commits or about 4 million transactions before
    /// the start, whichever are fewer.
    /// </summary>
    /// <param name="firstIndex">The first commit, counted from 1, or 0 for the oldest whose repeats can be known.</param>
    /// <exception cref="CommitGoneException">No node has one of those commits.</exception>
    IAsyncEnumerable<Commit> FollowOnceAsync(
        long firstIndex = 1, ReadOnlyMemory<byte> previousChainHash = default, CancellationToken cancellationToken = default);

    /// <summary>Asks all nodes where the log ends, and returns the middle one of their answers.</summary>
    /// <exception cref="IOException">No node answers.</exception>
    Task<LogHead> GetHeadAsync(CancellationToken cancellationToken = default);

    /// <summary>Asks all nodes how they are. There is one status for each, in their order, also if it does not answer.</summary>
    Task<IReadOnlyList<NodeStatus>> GetStatusAsync(CancellationToken cancellationToken = default);
}
