namespace Angelfish.Simulation;

/// <summary>All logs are prefixes of one, in which no slot, no parcel and no transaction stands twice.</summary>
internal sealed class AgreementCheck : Observer
{
    private readonly List<VirtualCommit> _log = [];
    private readonly Dictionary<long, VirtualCommit> _firsts = [];
    private readonly HashSet<PayloadKey> _entries = [];

    /// <summary>Runs that overlap count as equal.</summary>
    private readonly SortedSet<TransactionRun> _runs =
        new(Comparer<TransactionRun>.Create((left, right) => left.End <= right.First ? -1 : right.End <= left.First ? 1 : 0));

    /// <summary>What validators have output, as far as it has no gap.</summary>
    public IReadOnlyList<VirtualCommit> Log => _log;

    public override void OnOutput(VirtualValidator validator, VirtualCommit commit)
    {
        long index = commit.Record.Index;
        if (!_firsts.TryAdd(index, commit))
        {
            if (_firsts[index].Record != commit.Record || !_firsts[index].Transactions.SequenceEqual(commit.Transactions))
                throw new InvariantException(validator, $"forked: its commit {index} is not the others'");
            return;
        }

        while (_firsts.TryGetValue(_log.Count + 1, out VirtualCommit? next))
        {
            if (_log.Count > 0 && next.Record.PreviousHash != _log[^1].Record.ChainHash)
                throw new InvariantException(validator, $"forked: commit {next.Record.Index} does not follow the one before it");
            _log.Add(next);
        }

        // Adversaries repeat no transaction under another name.
        foreach ((OutputVertex vertex, TransactionRun run) in commit.Vertices.Zip(commit.Transactions))
        {
            if (!_entries.Add(vertex.Key) || (run.Count > 0 && !_runs.Add(run)))
                throw new InvariantException(validator, $"ordered the entry of {vertex.Slot}, or its transactions, twice");
        }
    }
}
