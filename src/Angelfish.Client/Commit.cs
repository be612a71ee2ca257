namespace Angelfish.Client;

/// <summary>One commit of the log, whose transactions have been checked against its chain hash.</summary>
public sealed class Commit
{
    private readonly byte[] _previousHash;

    internal Commit(CommitHeader header, byte[] previousHash, IReadOnlyList<ReadOnlyMemory<byte>> transactions) =>
        (Header, _previousHash, Transactions) = (header, previousHash, transactions);

    /// <summary>Its place in the log, counted from 1.</summary>
    public long Index => Header.Index;

    /// <summary>The round of the leader whose vertex made it.</summary>
    public long Round => Header.Round;

    /// <summary>That leader's index in the committee.</summary>
    public int Leader => Header.Leader;

    /// <summary>32 bytes that stand for the whole log up to here. Every honest validator has the same.</summary>
    public ReadOnlyMemory<byte> ChainHash => Header.ChainHash;

    /// <summary>The chain hash of the commit before, or for commit 1 the chain id.</summary>
    public ReadOnlyMemory<byte> PreviousChainHash => _previousHash;

    /// <summary>Its transactions in order. Many commits have none.</summary>
    public IReadOnlyList<ReadOnlyMemory<byte>> Transactions { get; }

    internal CommitHeader Header { get; }

    /// <summary>The checkpoint certificates that came before it, unchecked. They are of earlier commits.</summary>
    internal IReadOnlyList<byte[]> Certificates { get; init; } = [];
}
