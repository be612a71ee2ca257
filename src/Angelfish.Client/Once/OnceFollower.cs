namespace Angelfish.Client;

/// <summary>Follows through a <see cref="OnceFilter"/>, which it first fills from the commits before the start.</summary>
internal sealed class OnceFollower(Nodes nodes, long first, ReadOnlyMemory<byte> previousHash, CancellationToken cancel)
    : IFollower
{
    private readonly OnceFilter _filter = new();
    private Follower? _follower;
    private Commit? _goal;

    public async Task<Commit> NextAsync()
    {
        _follower ??= await StartAsync().ConfigureAwait(false);
        while (true)
        {
            Commit commit = await _follower.NextAsync().ConfigureAwait(false);
            Commit? shown = _filter.Apply(commit);
            if (commit.Index == _goal?.Index && (shown is null || !commit.ChainHash.Span.SequenceEqual(_goal.ChainHash.Span)))
                throw new ChainMismatchException($"the nodes sent two different logs up to commit {commit.Index}");
            if (shown is not null && commit.Index >= first)
                return shown;
        }
    }

    public void Dispose() => _follower?.Dispose();

    private async Task<Follower> StartAsync()
    {
        if (first <= 1)
            return new Follower(nodes, first, previousHash, cancel);
        _goal = await LogSearch.ReadAsync(nodes, first, previousHash, cancel).ConfigureAwait(false);
        long time = OnceEnvelope.TimeOf(_goal) - OnceEnvelope.Window;
        return new Follower(nodes, await LogSearch.FindAsync(nodes, _goal, time, cancel).ConfigureAwait(false), default, cancel);
    }
}
