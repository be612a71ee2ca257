namespace Angelfish.Client;

/// <summary>One commit of the log. A client has checked its transactions against its chain hash.</summary>
public sealed class Commit
{
    /// <summary>Makes one up, for an application's own tests. Nothing is checked or copied.</summary>
    public Commit(
        long index, IReadOnlyList<ReadOnlyMemory<byte>> transactions, ReadOnlyMemory<byte> chainHash = default,
        ReadOnlyMemory<byte> previousChainHash = default)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(index);
        ArgumentNullException.ThrowIfNull(transactions);
        (Index, Transactions, ChainHash, PreviousChainHash) = (index, transactions, chainHash, previousChainHash);
    }

    /// <summary>Its place in the log, counted from 1.</summary>
    public long Index { get; }

    /// <summary>The round of the leader whose vertex made it.</summary>
    public long Round { get; init; }

    /// <summary>That leader's index in the committee.</summary>
    public int Leader { get; init; }

    /// <summary>32 bytes that stand for the whole log up to here. Every honest validator has the same.</summary>
    public ReadOnlyMemory<byte> ChainHash { get; }

    /// <summary>The chain hash of the commit before, or for commit 1 the chain id.</summary>
    public ReadOnlyMemory<byte> PreviousChainHash { get; }

    /// <summary>Its transactions in order. Many commits have none.</summary>
    public IReadOnlyList<ReadOnlyMemory<byte>> Transactions { get; }

    /// <summary>How many transactions the log has before this commit.</summary>
    public long TransactionsBefore { get; init; }

    internal CommitHeader Header => new(Index, Round, Leader, ChainHash.ToArray(), Transactions.Count);

    /// <summary>The checkpoint certificates that came before it, unchecked. They are of earlier commits.</summary>
    internal IReadOnlyList<byte[]> Certificates { get; init; } = [];

    /// <summary>About the memory that it takes.</summary>
    internal long Bytes { get; init; }

    internal List<int>? Positions { private get; init; }

    /// <summary>
    /// The <see cref="Receipt.Position"/> of one of the <see cref="Transactions"/>. That is its index there, unless repeats have
    /// been left out before it.
    /// </summary>
    public long PositionOf(int transaction) => Positions?[transaction] ?? transaction;
}
