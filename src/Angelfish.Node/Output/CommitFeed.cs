namespace Angelfish.Node;

/// <summary>The last commit that can be read, and the waking of those who wait for the next, off the loop.</summary>
internal sealed class CommitFeed : IDisposable
{
    private readonly Published<OutputRecord> _latest = new();
    private readonly Worker _worker;
    private TaskCompletionSource? _next;

    public CommitFeed(Digest chainId, Action<Exception> onFailure)
    {
        _latest.Value = new OutputRecord(0, default, chainId, 0);
        _worker = new Worker("followers", () => Interlocked.Exchange(ref _next, null)?.SetResult(), onFailure);
    }

    public OutputRecord Latest => _latest.Value;

    public void Publish(in OutputRecord commit)
    {
        _latest.Value = commit;
        if (Volatile.Read(ref _next) is not null)
            _worker.Wake();
    }

    public async ValueTask WaitForAsync(long index, CancellationToken cancel)
    {
        while (Latest.Index < index)
        {
            var fresh = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            TaskCompletionSource next = Interlocked.CompareExchange(ref _next, fresh, null) ?? fresh;
            if (Latest.Index < index)
                await next.Task.WaitAsync(cancel);
        }
    }

    public void Dispose() => _worker.Dispose();
}
