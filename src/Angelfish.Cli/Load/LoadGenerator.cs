using System.Net.Sockets;
using Angelfish.Runtime;

namespace Angelfish.Cli;

/// <summary>
/// Open-loop load of random transactions on several nodes, from one thread. It ends when every one has its receipt.
/// </summary>
internal sealed class LoadGenerator : IRole
{
    /// <summary>At high rates transactions go out in batches this far apart. The wait counts toward their latency.</summary>
    private static readonly TimeSpan Tick = TimeSpan.FromMicroseconds(250);

    private static readonly TimeSpan ReceiptTimeout = TimeSpan.FromSeconds(30);

    private readonly TaskCompletionSource _done = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly List<LoadStream> _streams = [];
    private readonly LoadPlan _plan;
    private readonly LoadResult _result;
    private TimeSpan _start;
    private (long Receipts, TimeSpan At) _lastProgress;

    private LoadGenerator(LoadPlan plan) => (_plan, _result) = (plan, new LoadResult(plan));

    public static async Task<LoadResult> RunAsync(
        IReadOnlyList<HostAndPort> nodes, NodeDialler dialler, LoadPlan plan, CancellationToken cancel)
    {
        List<Socket> connections = [];
        try
        {
            foreach (HostAndPort node in nodes)
                connections.Add(await LoadConnection.OpenAsync(node, dialler, cancel));
            return await new LoadGenerator(plan).RunAsync(nodes, connections, cancel);
        }
        finally
        {
            connections.ForEach(connection => connection.Dispose());
            Terminal.EndProgress();
        }
    }

    public TimeSpan Run(TimeSpan now)
    {
        now -= _start;
        TimeSpan next = now + ReceiptTimeout;
        foreach (LoadStream stream in _streams)
            next = Clock.Earlier(next, stream.Send(now));
        if (_result.Receipts != _lastProgress.Receipts || now < _plan.End)
            _lastProgress = (_result.Receipts, now);
        if (_streams.TrueForAll(stream => stream.HasEnded) && _result.Receipts == _result.Sent)
        {
            _done.TrySetResult();
        }
        else if (now - _lastProgress.At >= ReceiptTimeout)
        {
            throw new IOException(
                $"{_result.Sent - _result.Receipts:N0} transactions have no receipt after {ReceiptTimeout.Seconds} s; " +
                $"is a quorum running?");
        }

        return _start + (next > now && next < now + Tick ? now + Tick : next);
    }

    private async Task<LoadResult> RunAsync(
        IReadOnlyList<HostAndPort> nodes, List<Socket> connections, CancellationToken cancel)
    {
        using var loop = new EventLoop("load", core: null, spins: false, failure => _done.TrySetException(failure));
        _start = Clock.Now;
        _streams.AddRange(
            nodes.Select(
                (node, turn) => new LoadStream(connections[turn], node, turn, nodes.Count, _plan, _result, loop, _start)));
        loop.Add(this);
        loop.Start();
        while (await Task.WhenAny(_done.Task, Task.Delay(500, cancel)) != _done.Task)
        {
            cancel.ThrowIfCancellationRequested();
            TimeSpan now = Clock.Now - _start;
            string phase = now < _plan.WarmUp
                ? "warming up"
                : now < _plan.End ? $"{(_plan.End - now).TotalSeconds:0} s left" : "finishing";
            Terminal.Progress($"{phase}: {_result.Receipts:N0} receipts");
        }
        await _done.Task;
        _result.BusyShare = loop.BusyTime / (Clock.Now - _start);
        return _result;
    }
}
