using System.Buffers.Binary;

namespace Angelfish.Chaos;

/// <summary>
/// The checker. It knows what clients sent, the receipts that they got and what nodes have output, and no more.
/// </summary>
internal sealed class Ledger
{
    private readonly Lock _lock = new();
    private readonly Dictionary<long, (string ChainHash, long[] Transactions)> _commits = [];
    private readonly HashSet<long> _ordered = [];
    private readonly List<(Receipt Receipt, long Transaction)> _receipts = [];
    private readonly List<int> _sizes = [];

    public int Receipts => _receipts.Count;

    public long LastPromisedCommit { get; private set; }

    /// <summary>A transaction starts with its number, and the rest follows from that.</summary>
    public byte[] NewTransaction(int size, out long number)
    {
        lock (_lock)
        {
            number = _sizes.Count;
            _sizes.Add(size);
        }

        return BytesOf(number, size);
    }

    public void OnReceipt(Receipt receipt, long transaction)
    {
        lock (_lock)
        {
            _receipts.Add((receipt, transaction));
            LastPromisedCommit = Math.Max(LastPromisedCommit, receipt.Commit);
        }
    }

    public void OnOutput(int node, long index, string chainHash, IReadOnlyList<byte[]> transactions)
    {
        lock (_lock)
        {
            long[] numbers = [.. transactions.Select(NumberOf)];
            if (!_commits.TryAdd(index, (chainHash, numbers)))
            {
                if (_commits[index].ChainHash != chainHash || !_commits[index].Transactions.SequenceEqual(numbers))
                    throw new BreachException($"commit {index} at validator {node} is not what was output before");
            }
            else if (!numbers.All(_ordered.Add))
            {
                throw new BreachException($"commit {index} holds a transaction that was already ordered");
            }
        }
    }

    /// <summary>Every node must have been read through <see cref="LastPromisedCommit"/>.</summary>
    public void CheckReceipts()
    {
        foreach ((Receipt receipt, long transaction) in _receipts)
        {
            if (_commits[receipt.Commit].Transactions.Skip((int)receipt.Position).FirstOrDefault(-1) != transaction)
                throw new BreachException($"{receipt} does not name transaction {transaction}");
        }
    }

    private static byte[] BytesOf(long number, int size)
    {
        var bytes = new byte[size];
        new Random((int)number).NextBytes(bytes);
        BinaryPrimitives.WriteInt64BigEndian(bytes, number);
        return bytes;
    }

    private long NumberOf(byte[] transaction) =>
        BinaryPrimitives.TryReadInt64BigEndian(transaction, out long number) && (ulong)number < (ulong)_sizes.Count
        && transaction.AsSpan().SequenceEqual(BytesOf(number, _sizes[(int)number]))
            ? number
            : throw new BreachException("a node has output a transaction that nobody sent");
}
