namespace Angelfish.Client;

/// <summary>One walk along the log, from whichever node has the next commit.</summary>
internal sealed class Follower(NodeRing ring, TimeSpan silence, long next, ReadOnlyMemory<byte> previousHash) : IDisposable
{
    private readonly HashSet<int> _lacking = [];
    private NodeConnection? _connection;

    public async Task<Commit> NextAsync(CancellationToken cancel)
    {
        while (true)
        {
            cancel.ThrowIfCancellationRequested();
            _connection ??= await ring.ConnectAsync(ClientMode.FollowWithProof, next, cancel).ConfigureAwait(false);
            _connection.SilenceTimeout = silence;
            try
            {
                return Accept(await ProvenCommits.ReadAsync(_connection, cancel).ConfigureAwait(false), _connection);
            }
            catch (TimeoutException)
            {
                // The node is there but has nothing, which is no reason to give up.
                Dispose();
                ring.OnProgress();
            }
            catch (IOException error) when (error is not ChainMismatchException)
            {
                Dispose();
                if (error is CommitGoneException && _lacking.Add(ring.Current) && _lacking.Count == ring.Count)
                    throw;
                await ring.OnFailureAsync(error, cancel).ConfigureAwait(false);
            }
        }
    }

    public void Dispose()
    {
        _connection?.Dispose();
        _connection = null;
    }

    private Commit Accept(Commit commit, NodeConnection node)
    {
        ReadOnlySpan<byte> expected = commit.Index == 1 && previousHash.IsEmpty ? node.ChainId : previousHash.Span;
        if (next > 0 && commit.Index != next)
            throw new ChainMismatchException($"{node.Name} sent commit {commit.Index} in place of {next}");
        if (!expected.IsEmpty && !expected.SequenceEqual(commit.PreviousChainHash.Span))
            throw new ChainMismatchException($"{node.Name} sent a commit {commit.Index} that does not follow the one before it");
        (next, previousHash) = (commit.Index + 1, commit.ChainHash);
        _lacking.Clear();
        ring.OnProgress();
        return commit;
    }
}
