using System.Diagnostics;

namespace Angelfish.Client;

/// <summary>Tries a client's nodes in turn, until one serves or it is time to give up.</summary>
internal sealed class NodeRing(Nodes nodes, TimeSpan patience)
{
    public static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(200);

    private static readonly TimeSpan HeadStart = TimeSpan.FromSeconds(1);

    /// <summary>What each node has done in this round. A <see cref="TimeoutException"/> is one with nothing to say.</summary>
    private readonly Exception?[] _failures = new Exception?[nodes.Count];
    private long? _failingSince;
    private bool _hasRoundBegun;

    /// <summary>The node of the last connection.</summary>
    public int Current { get; private set; }

    /// <summary>The node that is tried next.</summary>
    public int Next { get; set; } = nodes.First;

    public bool TakesAnyWordOfGone { get; set; }

    public async Task<NodeConnection> ConnectAsync(
        Func<int, CancellationToken, Task<NodeConnection>> open, CancellationToken cancel)
    {
        var opened = new NodeConnection?[nodes.Count];
        for (; ; await EndRoundAsync(cancel).ConfigureAwait(false))
        {
            int[] untried = [.. Enumerable.Range(Next, nodes.Count).Select(node => node % nodes.Count)
                .Where(node => _failures[node] is null)];
            if (untried.Length == 0)
                continue;
            try
            {
                NodeConnection connection = await Race.RunAsync(untried, HeadStart, TryAsync, cancel).ConfigureAwait(false);
                Current = Array.IndexOf(opened, connection);
                Next = (Current + 1) % nodes.Count;
                if (untried[0] != Current && _failures[untried[0]] is null)
                    nodes.Logger.PassedOver(nodes[untried[0]], connection.Name);
                nodes.Logger.Connected(connection.Name, connection.Mode);
                return connection;
            }
            catch (IOException)
            {
                // Each node's failure is on record.
            }
        }

        async Task<NodeConnection> TryAsync(int node, CancellationToken lost)
        {
            try
            {
                return opened[node] = await open(node, lost).ConfigureAwait(false);
            }
            catch (IOException error)
            {
                Record(node, error);
                nodes.Logger.CannotConnect(error.Message);
                throw;
            }
        }
    }

    public void OnProgress()
    {
        _failingSince = null;
        BeginRound();
    }

    public void OnFailure(Exception error) => Record(Current, error);

    private static bool IsFinal(Exception? failure) =>
        failure is CommitGoneException or ChainMismatchException or AccessDeniedException;

    private void Record(int node, Exception error)
    {
        lock (_failures)
            (_failures[node], _failingSince, _hasRoundBegun) = (error, _failingSince ?? Stopwatch.GetTimestamp(), true);
    }

    private void BeginRound()
    {
        if (_hasRoundBegun)
            Array.Clear(_failures);
        _hasRoundBegun = false;
    }

    private async Task EndRoundAsync(CancellationToken cancel)
    {
        cancel.ThrowIfCancellationRequested();

        // A node that is there but has nothing is no reason to give up, unless more say that nothing will come.
        if (TakesAnyWordOfGone && _failures.OfType<CommitGoneException>().FirstOrDefault() is CommitGoneException gone)
            throw gone;
        if (_failures.OfType<TimeoutException>().Count() >= Math.Max(1, _failures.Count(IsFinal)))
        {
            OnProgress();
            return;
        }

        if (_failures.All(IsFinal) || _failures.OfType<ChainMismatchException>().Count() > nodes.Count / 2
            || (patience != Timeout.InfiniteTimeSpan && Stopwatch.GetElapsedTime(_failingSince ?? 0) >= patience))
        {
            IOException summary = Summary();
            OnProgress();
            throw summary;
        }

        BeginRound();
        await Task.Delay(Pause, cancel).ConfigureAwait(false);
    }

    /// <summary>Its type claims of all nodes only what all of them said.</summary>
    private IOException Summary()
    {
        string text = string.Join(" | ", _failures.Select(failure => failure?.Message));
        return _failures.Any(failure => failure is ChainMismatchException) ? new ChainMismatchException(text)
            : _failures.All(failure => failure is CommitGoneException) ? new CommitGoneException(text)
            : _failures.All(failure => failure is AccessDeniedException) ? new AccessDeniedException(text)
            : new IOException(text, _failures[^1]);
    }
}
