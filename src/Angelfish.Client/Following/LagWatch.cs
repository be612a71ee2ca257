using System.Diagnostics;

namespace Angelfish.Client;

/// <summary>
/// Asks the other nodes in turn how far they are, and makes a follower leave one that keeps it waiting for what another has.
/// That other may lie, so each time that it wins the follower over, its next claim must stand for twice as long.
/// </summary>
internal sealed class LagWatch(Nodes nodes)
{
    private const int MostDoublings = 10;

    private static readonly TimeSpan LeastInterval = TimeSpan.FromMilliseconds(20);
    private static readonly TimeSpan LongestInterval = TimeSpan.FromHours(1);

    private readonly Stopwatch _waited = new();

    /// <summary>For each node: how often it has won, and the commit with which it last did.</summary>
    private readonly (int Times, long Claim)[] _wins = new (int, long)[nodes.Count];
    private long _reached;

    /// <summary>The last commit that the follower has yielded.</summary>
    public long Reached { get => Volatile.Read(ref _reached); set => Volatile.Write(ref _reached, value); }

    /// <summary>The node that was ahead.</summary>
    public int Rival { get; private set; }

    /// <summary>Only this time counts against a node, and not that in which the application is busy.</summary>
    private TimeSpan Waited
    {
        get
        {
            lock (_waited)
                return _waited.Elapsed;
        }
    }

    public void Waiting(bool isWaiting)
    {
        lock (_waited)
        {
            if (isWaiting)
                _waited.Start();
            else
                _waited.Stop();
        }
    }

    /// <summary>Runs until the follower leaves the node, or makes it leave.</summary>
    public async Task WatchAsync(int current, CancellationTokenSource leaving)
    {
        TimeSpan silence = nodes.Options.SilenceTimeout;
        if (nodes.Count == 1 || silence == Timeout.InfiniteTimeSpan)
            return;
        var interval = new TimeSpan(Math.Clamp(silence.Ticks / 4, LeastInterval.Ticks, LongestInterval.Ticks));
        var claims = new (long Commit, TimeSpan Due)?[nodes.Count];
        try
        {
            CancellationToken left = leaving.Token;
            for (int turn = 0; ; turn = (turn + 1) % (nodes.Count - 1))
            {
                await Task.Delay(interval, left).ConfigureAwait(false);
                if (Array.FindIndex(claims, claim => claim?.Commit > Reached && claim?.Due <= Waited) is >= 0 and int rival)
                {
                    (Rival, _wins[rival]) = (rival, (WinsOf(rival) + 1, claims[rival].GetValueOrDefault().Commit));
                    await leaving.CancelAsync().ConfigureAwait(false);
                    return;
                }

                int asked = (current + 1 + turn) % nodes.Count;
                if (claims[asked]?.Commit > Reached)
                    continue;
                NodeStatus status = await nodes.AskAsync(asked, Heads.AnswerLimit, left).ConfigureAwait(false);
                long commit = nodes.Options.Verifier is null ? status.Head?.Commit ?? 0 : status.CheckpointCommit;
                claims[asked] = commit > 0 ? (commit, Waited + (interval * (2 << Math.Min(WinsOf(asked), MostDoublings)))) : null;
            }
        }
        catch (Exception error) when (error is OperationCanceledException or ObjectDisposedException)
        {
            // The follower has left for another reason.
        }
    }

    /// <summary>A claim that has come true is forgiven.</summary>
    private int WinsOf(int node) => _wins[node].Claim <= Reached ? 0 : _wins[node].Times;
}
