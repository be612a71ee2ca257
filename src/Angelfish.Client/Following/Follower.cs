namespace Angelfish.Client;

internal interface IFollower : IDisposable
{
    Task<Commit> NextAsync();
}

/// <summary>One walk along the log, from whichever node has the next commit.</summary>
internal sealed class Follower(Nodes nodes, long first, ReadOnlyMemory<byte> previousHash, CancellationToken cancel) : IFollower
{
    private readonly NodeRing _ring = new(nodes, nodes.Options.ReconnectTimeout);
    private readonly HeldCommits? _held = nodes.Options.Verifier is CommitVerifier verifier ? new(verifier) : null;
    private readonly LagWatch _lag = new(nodes) { Reached = first - 1 };
    private readonly Queue<Commit> _ready = new();

    /// <summary>After the last commit that was yielded. Each connection starts there, since what was held may be lies.</summary>
    private (long Index, ReadOnlyMemory<byte> Hash) _place = (first, previousHash);

    /// <summary>After the last commit that the connection has brought.</summary>
    private (long Index, ReadOnlyMemory<byte> Hash) _read;
    private (NodeConnection Connection, CancellationTokenSource Leaving)? _node;

    /// <summary>For a look at a commit that may well be gone, which must not wait for a node that is down.</summary>
    public bool TakesAnyWordOfGone { init => _ring.TakesAnyWordOfGone = value; }

    public async Task<Commit> NextAsync()
    {
        Commit? commit;
        while (!_ready.TryDequeue(out commit))
        {
            cancel.ThrowIfCancellationRequested();
            (NodeConnection node, CancellationTokenSource leaving) = _node ??= await ConnectAsync().ConfigureAwait(false);
            try
            {
                await ReadAsync(node, leaving.Token).ConfigureAwait(false);
            }
            catch (OperationCanceledException) when (!cancel.IsCancellationRequested)
            {
                nodes.Logger.Lagged(node.Name, nodes[_lag.Rival]);
                Dispose();
                _ring.Next = _lag.Rival;
            }
            catch (TimeoutException)
            {
                Leave(new TimeoutException($"{node.Name} has sent nothing for {node.SilenceTimeout.TotalSeconds:0.###} s"));
            }
            catch (IOException error)
            {
                Leave(error);
            }
        }

        (_place, _lag.Reached) = ((commit.Index + 1, commit.ChainHash), commit.Index);
        _ring.OnProgress();
        return commit;
    }

    public void Dispose()
    {
        _node?.Leaving.Cancel();
        _node?.Leaving.Dispose();
        _node?.Connection.Dispose();
        _node = null;
    }

    private async Task<(NodeConnection, CancellationTokenSource)> ConnectAsync()
    {
        ClientMode mode = _held is null ? ClientMode.FollowWithProof : ClientMode.FollowWithHandovers;
        NodeConnection connection = await _ring.ConnectAsync(
            (node, lost) => nodes.OpenAsync(node, mode, _place.Index, lost), cancel).ConfigureAwait(false);
        (connection.SilenceTimeout, _read) = (nodes.Options.SilenceTimeout, _place);
        _held?.Forget();
        var leaving = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        _ = _lag.WatchAsync(_ring.Current, leaving);
        return (connection, leaving);
    }

    private async Task ReadAsync(NodeConnection node, CancellationToken leaving)
    {
        leaving.ThrowIfCancellationRequested();
        Commit commit;
        _lag.Waiting(true);
        try
        {
            commit = await ProvenCommits.ReadAsync(node, nodes.Options.MaxCommitBytes, leaving, nodes.Options.Verifier)
                .ConfigureAwait(false);
        }
        finally
        {
            _lag.Waiting(false);
        }

        ReadOnlySpan<byte> expected = commit.Index == 1 && _read.Hash.IsEmpty ? node.ChainId : _read.Hash.Span;
        if (_read.Index > 0 && commit.Index != _read.Index)
            throw new ChainMismatchException($"{node.Name} sent commit {commit.Index} in place of {_read.Index}");
        if (!expected.IsEmpty && !expected.SequenceEqual(commit.PreviousChainHash.Span))
        {
            throw new ChainMismatchException(commit.Index == first && !previousHash.IsEmpty
                ? $"by {node.Name}, the chain hash that was given is not that of commit {first - 1}"
                : $"{node.Name} sent a commit {commit.Index} that does not follow the one before it");
        }

        _read = (commit.Index + 1, commit.ChainHash);
        if (_held is null)
        {
            _ready.Enqueue(commit);
        }
        else if (!_held.TryAdd(commit, node.Name, _ready))
        {
            Dispose();
            _ring.Next = _ring.Current;
        }
    }

    private void Leave(Exception cause)
    {
        if (cause is ChainMismatchException)
            nodes.Logger.FoundLie(cause.Message);
        else
            nodes.Logger.StoppedFollowing(cause.Message);
        Dispose();
        _ring.OnFailure(cause);
    }
}
