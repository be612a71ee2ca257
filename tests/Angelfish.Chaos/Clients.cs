using System.Diagnostics;
using Angelfish.Node;

namespace Angelfish.Chaos;

/// <summary>
/// A submitter and a follower at each node, which come back whenever it does and tell the ledger what they see.
/// </summary>
internal sealed class Clients : IDisposable
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(20);

    private readonly Cluster _cluster;
    private readonly Ledger _ledger = new();
    private readonly CancellationTokenSource _stop = new();
    private readonly Task[] _running;

    /// <param name="sizes">One burst of transactions. Each node gets one after another, unless it is empty.</param>
    /// <param name="followed">The nodes, if not the first four.</param>
    public Clients(Cluster cluster, int[] sizes, int[]? followed = null)
    {
        _cluster = cluster;
        _running = [.. (followed ?? Cluster.All).SelectMany(
            node => new[] { SubmitAsync(node, sizes), FollowAsync(node, long.MaxValue, _stop.Token) })];
    }

    /// <summary>Other clients of the cluster must tell it what they send and see.</summary>
    public Ledger Ledger => _ledger;

    public int Receipts => _ledger.Receipts;

    /// <summary>
    /// Submits at a steady rate whatever the node does, and gives each receipt's time in milliseconds. That of one which
    /// has not come when the patience after the last is over is infinite.
    /// </summary>
    public async Task<double[]> TimeAsync(int node, int rate, TimeSpan duration, TimeSpan patience)
    {
        using var submitter =
            new Submitter(await NodeConnection.OpenAsync(_cluster.ClientPort(node), ClientMode.Submit, 0, _stop.Token));
        using var deadline = new CancellationTokenSource(duration + patience);
        using var ticks = new PeriodicTimer(TimeSpan.FromSeconds(1.0 / rate));
        List<Task<double>> times = [];
        for (var watch = Stopwatch.StartNew(); watch.Elapsed < duration; await ticks.WaitForNextTickAsync())
            times.Add(TimeOneAsync(submitter, deadline.Token));
        return await Task.WhenAll(times);
    }

    /// <summary>Each of the nodes must give a receipt in time, though it may be starting.</summary>
    public async Task CommitAtAsync(int[] nodes, int size, TimeSpan patience, string when)
    {
        using var deadline = new CancellationTokenSource(patience);
        await Task.WhenAll(nodes.Select(node =>
            RetryAsync(() => SubmitBurstsAsync(node, [size], bursts: 1, deadline.Token), deadline.Token)));
        if (deadline.IsCancellationRequested)
        {
            await _cluster.WaitAsync("all to answer", nodes, _ => true, seconds: 1);
            Status[] statuses = await Task.WhenAll(nodes.Select(_cluster.StatusAsync));
            throw new BreachException($"a validator gave no receipt {when}: {string.Join(' ', statuses)}");
        }
    }

    /// <summary>With all nodes up: each must still commit, and then output from the start all that any has promised.</summary>
    public async Task FinishAsync()
    {
        await _stop.CancelAsync();
        await Task.WhenAll(_running);
        await _cluster.WaitAsync("all to answer", Cluster.All, _ => true);
        using var deadline = new CancellationTokenSource(TimeSpan.FromMinutes(3));
        foreach (int node in Cluster.All)
            await SubmitBurstsAsync(node, [8], bursts: 1, deadline.Token);
        await Task.WhenAll(Cluster.All.Select(node => FollowAsync(node, _ledger.LastPromisedCommit, deadline.Token)));
        if (deadline.IsCancellationRequested)
            throw new BreachException($"not every node has output commit {_ledger.LastPromisedCommit} in time");
        _ledger.CheckReceipts();
        await _cluster.WaitAsync(
            "no equivocation", Cluster.All, status => status["equivocations"] == 0 && !status.Is("stopped_signing"), 1);
    }

    public void Dispose()
    {
        _stop.Cancel();
        _stop.Dispose();
    }

    private static async Task RetryAsync(Func<Task> attempt, CancellationToken cancel)
    {
        while (!cancel.IsCancellationRequested)
        {
            try
            {
                await attempt();
                return;
            }
            catch (Exception error) when (error is IOException or OperationCanceledException)
            {
                await Task.Delay(Pause, CancellationToken.None);
            }
        }
    }

    private Task SubmitAsync(int node, int[] sizes) => sizes.Length == 0
        ? Task.CompletedTask
        : RetryAsync(() => SubmitBurstsAsync(node, sizes, int.MaxValue, _stop.Token), _stop.Token);

    /// <summary>A few bursts are open at a time, so that a kill always catches some on their way.</summary>
    private async Task SubmitBurstsAsync(int node, int[] sizes, int bursts, CancellationToken cancel)
    {
        using var submitter =
            new Submitter(await NodeConnection.OpenAsync(_cluster.ClientPort(node), ClientMode.Submit, 0, cancel));
        Queue<Task> open = new();
        for (; bursts > 0; bursts--)
        {
            open.Enqueue(Task.WhenAll(sizes.Select(async size =>
            {
                byte[] transaction = _ledger.NewTransaction(size, out long number);
                _ledger.OnReceipt(await submitter.SubmitAsync(transaction), number);
            })));
            await (open.Count == 4 ? open.Dequeue().WaitAsync(cancel) : Task.CompletedTask);
            await Task.Delay(Pause / 2, cancel);
        }

        await Task.WhenAll(open).WaitAsync(cancel);
    }

    private async Task<double> TimeOneAsync(Submitter submitter, CancellationToken cancel)
    {
        byte[] transaction = _ledger.NewTransaction(512, out long number);
        long start = Stopwatch.GetTimestamp();
        try
        {
            _ledger.OnReceipt(await submitter.SubmitAsync(transaction).WaitAsync(cancel), number);
            return Stopwatch.GetElapsedTime(start).TotalMilliseconds;
        }
        catch (Exception error) when (error is IOException or OperationCanceledException)
        {
            return double.PositiveInfinity;
        }
    }

    private Task FollowAsync(int node, long last, CancellationToken cancel)
    {
        long next = 1;
        return RetryAsync(
            async () =>
            {
                using NodeConnection connection =
                    await NodeConnection.OpenAsync(_cluster.ClientPort(node), ClientMode.Follow, next, cancel);
                for (; next <= last; next++)
                {
                    CommitHeader commit = await connection.ReadCommitAsync(cancel);
                    List<byte[]> transactions = [];
                    while (transactions.Count < commit.TransactionCount)
                        transactions.Add(await connection.ReadTransactionAsync(cancel));
                    if (commit.Index != next)
                        throw new BreachException($"validator {node} has output commit {commit.Index} in place of {next}");
                    _ledger.OnOutput(node, next, Convert.ToHexString(commit.ChainHash), transactions);
                }
            },
            cancel);
    }
}
