namespace Angelfish.Simulation;

/// <summary>All logs are prefixes of one, in which no slot, and no honest validator's transaction, stands twice.</summary>
internal sealed class AgreementCheck : Observer
{
    private readonly List<VirtualCommit> _log = [];
    private readonly HashSet<Slot> _slots = [];
    private readonly HashSet<long> _runs = [];

    /// <summary>The longest log that any validator has output.</summary>
    public IReadOnlyList<VirtualCommit> Log => _log;

    public override void OnOutput(VirtualValidator validator, VirtualCommit commit)
    {
        long index = commit.Record.Index;
        if (index <= _log.Count)
        {
            VirtualCommit first = _log[(int)index - 1];
            if (first.Record != commit.Record || !first.Transactions.SequenceEqual(commit.Transactions))
                throw new InvariantException(validator, $"forked: its commit {index} is not the others'");
            return;
        }
        if (index != _log.Count + 1)
            throw new InvariantException(validator, $"skipped to commit {index}");
        _log.Add(commit);

        // A source's runs never overlap, so a run's first number stands for all of it. Adversaries repeat none.
        foreach ((OutputVertex vertex, TransactionRun run) in commit.Vertices.Zip(commit.Transactions))
        {
            if (!_slots.Add(vertex.Slot) || (run.Count > 0 && !_runs.Add(run.First)))
                throw new InvariantException(validator, $"ordered the vertex of {vertex.Slot}, or its transactions, twice");
        }
    }
}
