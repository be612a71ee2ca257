namespace Angelfish.Client;

/// <summary>Finds places in the log by its time.</summary>
internal static class LogSearch
{
    private const long FirstStep = 256;

    public static async Task<Commit> ReadAsync(
        Nodes nodes, long index, ReadOnlyMemory<byte> previousHash, CancellationToken cancel)
    {
        using var follower = new Follower(nodes, index, previousHash, cancel);
        return await follower.NextAsync().ConfigureAwait(false);
    }

    /// <summary>Commit 1, or one that starts no later than that time. It looks back from another in steps that double.</summary>
    /// <exception cref="CommitGoneException">No node has such a commit.</exception>
    public static async Task<long> FindAsync(Nodes nodes, Commit from, long time, CancellationToken cancel)
    {
        (long gone, long tooLate) = (0, from.Index);
        for (long step = time > 0 ? FirstStep : from.Index; tooLate > 1; step = Math.Min(2 * step, from.Index))
        {
            // While there is another place to look, one node's word that a commit is gone will do.
            bool isLastPlace = tooLate - gone == 1;
            long index = gone > 0 ? (gone + tooLate) / 2 : Math.Max(1, from.Index - step);
            try
            {
                using var follower = new Follower(nodes, index, default, cancel) { TakesAnyWordOfGone = !isLastPlace };
                if (OnceEnvelope.TimeOf(await follower.NextAsync().ConfigureAwait(false)) <= time)
                    return index;
                (gone, tooLate) = (isLastPlace ? 0 : gone, index);
            }
            catch (CommitGoneException) when (!isLastPlace)
            {
                gone = index;
            }
            catch (CommitGoneException error)
            {
                throw new CommitGoneException($"commit {index} is needed to tell repeats, and is gone: {error.Message}");
            }
        }

        return 1;
    }

    /// <summary>Whether a certificate or two nodes vouch for the commit, or there is only one node to ask.</summary>
    public static async Task<bool> IsConfirmedAsync(Nodes nodes, Commit commit, CancellationToken cancel)
    {
        if (nodes.Count == 1 || nodes.Options.Verifier is not null)
            return true;
        using var enough = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        enough.CancelAfter(nodes.Options.ReceiptTimeout);
        int agreeing = 0;
        IEnumerable<Task<bool>> asking = Enumerable.Range(0, nodes.Count).Select(HasAsync);
        await foreach (Task<bool> answer in Task.WhenEach(asking).ConfigureAwait(false))
        {
            if (await answer.ConfigureAwait(false) && ++agreeing == 2)
                await enough.CancelAsync().ConfigureAwait(false);
        }

        return agreeing >= 2;

        async Task<bool> HasAsync(int node)
        {
            try
            {
                using NodeConnection connection =
                    await nodes.OpenAsync(node, ClientMode.FollowWithProof, commit.Index, enough.Token).ConfigureAwait(false);
                CommitHeader header = await connection.ReadCommitAsync(enough.Token).ConfigureAwait(false);
                return commit.ChainHash.Span.SequenceEqual(header.ChainHash);
            }
            catch (Exception error) when (error is IOException or OperationCanceledException)
            {
                return false;
            }
        }
    }
}
