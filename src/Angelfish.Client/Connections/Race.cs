namespace Angelfish.Client;

/// <summary>Tries several addresses or nodes, so that one which never answers costs a moment and not the attempt.</summary>
internal static class Race
{
    /// <summary>
    /// Returns the first connection that opens, and disposes of the others. If none does, what a node said counts for more than
    /// an address at which there was none.
    /// </summary>
    /// <param name="headStart">What each has to itself before the next joins in.</param>
    public static async Task<NodeConnection> RunAsync<T>(
        T[] addresses, TimeSpan headStart, Func<T, CancellationToken, Task<NodeConnection>> open, CancellationToken cancel)
    {
        using var race = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        List<Task<NodeConnection>> running = [];
        Task<NodeConnection>? refusal = null;
        try
        {
            for (int next = 0; ;)
            {
                if (next < addresses.Length)
                    running.Add(open(addresses[next++], race.Token));
                Task<Task<NodeConnection>> first = Task.WhenAny(running);
                if (next < addresses.Length)
                {
                    await Task.WhenAny(first, Task.Delay(headStart, race.Token)).ConfigureAwait(false);
                    if (!first.IsCompleted)
                        continue;
                }

                Task<NodeConnection> ended = await first.ConfigureAwait(false);
                running.Remove(ended);
                if (ended.IsCompletedSuccessfully)
                    return ended.Result;
                refusal ??= ended.Exception?.InnerException is IOException ? ended : null;
                if (running.Count == 0 && next == addresses.Length)
                    return await (refusal ?? ended).ConfigureAwait(false);
            }
        }
        finally
        {
            await race.CancelAsync().ConfigureAwait(false);
            foreach (Task<NodeConnection> loser in running)
            {
                await ((Task)loser).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                if (loser.IsCompletedSuccessfully)
                    loser.Result.Dispose();
            }
        }
    }
}
