namespace Angelfish.Simulation;

/// <summary>All logs are prefixes of one, in which no slot, and no honest validator's transaction, stands twice.</summary>
internal sealed class AgreementCheck : Observer
{
    private readonly List<VirtualCommit> _log = [];
    private readonly Dictionary<long, VirtualCommit> _firsts = [];
    private readonly HashSet<Slot> _slots = [];
    private readonly HashSet<long> _runs = [];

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

        // A source's runs never overlap, so a run's first number stands for all of it. Adversaries repeat none.
        foreach ((OutputVertex vertex, TransactionRun run) in commit.Vertices.Zip(commit.Transactions))
        {
            if (!_slots.Add(vertex.Slot) || (run.Count > 0 && !_runs.Add(run.First)))
                throw new InvariantException(validator, $"ordered the vertex of {vertex.Slot}, or its transactions, twice");
        }
    }
}
