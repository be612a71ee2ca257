using System.Runtime.CompilerServices;

namespace Angelfish.Client;

/// <summary>Follows through a <see cref="OnceFilter"/>, which it first fills from the commits before the start.</summary>
internal static class OnceFollower
{
    private const long FirstStep = 256;

    public static async IAsyncEnumerable<Commit> RunAsync(
        IAngelfishClient client, long first, ReadOnlyMemory<byte> previousHash, [EnumeratorCancellation] CancellationToken cancel)
    {
        Commit? goal =
            first > 1 ? await client.FollowAsync(first, previousHash, cancel).FirstAsync(cancel).ConfigureAwait(false) : null;
        long start = goal is null ? first : await FindStartAsync(client, goal, cancel).ConfigureAwait(false);
        var filter = new OnceFilter();
        await foreach (Commit commit in client.FollowAsync(start, goal is null ? previousHash : default, cancel)
            .ConfigureAwait(false))
        {
            Commit? shown = filter.Apply(commit);
            if (commit.Index == goal?.Index && (shown is null || !commit.ChainHash.Span.SequenceEqual(goal.ChainHash.Span)))
                throw new ChainMismatchException($"the nodes sent two different logs up to commit {commit.Index}");
            if (shown is not null && commit.Index >= first)
                yield return shown;
        }
    }

    /// <summary>A commit that is a window or more before the goal. It looks back in steps that double.</summary>
    private static async Task<long> FindStartAsync(IAngelfishClient client, Commit goal, CancellationToken cancel)
    {
        long latest = OnceEnvelope.TimeOf(goal) - OnceEnvelope.Window;
        (long gone, long tooLate) = (0, goal.Index);
        for (long step = latest > 0 ? FirstStep : goal.Index; tooLate - gone > 1; step = Math.Min(2 * step, goal.Index))
        {
            long index = gone > 0 ? (gone + tooLate) / 2 : Math.Max(1, goal.Index - step);
            try
            {
                Commit commit = await client.FollowAsync(index, default, cancel).FirstAsync(cancel).ConfigureAwait(false);
                if (index == 1 || OnceEnvelope.TimeOf(commit) <= latest)
                    return index;
                tooLate = index;
            }
            catch (CommitGoneException)
            {
                gone = index;
            }
        }

        throw new CommitGoneException(
            $"to know which transactions from commit {goal.Index} on are repeats, a follower needs commit {gone}, which no " +
            "node has any more");
    }
}
