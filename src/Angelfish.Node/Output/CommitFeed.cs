namespace Angelfish.Node;

/// <summary>Which commits can be read, and the waking of those who wait for the next, off the loop.</summary>
internal sealed class CommitFeed : IDisposable
{
    private readonly Published<OutputRecord> _latest = new();
    private readonly Worker _worker;
    private readonly Published<Gap> _gap = new();
    private Pruner? _pruner;
    private long _advancedAtTicks;
    private TaskCompletionSource? _next;

    public CommitFeed(Committee first, Action<Exception> onFailure)
    {
        Lineage = new(first);
        _worker = new Worker("followers", () => Interlocked.Exchange(ref _next, null)?.SetResult(), onFailure);
    }

    public OutputRecord Latest => _latest.Value;

    /// <summary>When the last commit was output, or null if none has been since the start.</summary>
    public TimeSpan? AdvancedAt => Volatile.Read(ref _advancedAtTicks) is > 0 and long ticks ? new TimeSpan(ticks) : null;

    /// <summary>A copy that does not grow. It has the end of an epoch before any commit of the next is published.</summary>
    public Lineage Lineage { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>The latest gap.</summary>
    public Gap Gap { get => _gap.Value; set => _gap.Value = value; }

    /// <summary>From this commit on, all can be read.</summary>
    public long FirstCommit => Math.Max(FirstKept, Gap.Last + 1);

    /// <summary>All before this commit are pruned.</summary>
    public long FirstKept => _pruner?.FirstCommit ?? 1;

    public void Open(in OutputRecord latest, Gap gap, Pruner pruner) => (_latest.Value, Gap, _pruner) = (latest, gap, pruner);

    public CommitGoneException Gone(long index) => new(
        index >= Gap.First && index <= Gap.Last
            ? $"commits {Gap.First} to {Gap.Last} are a gap in this node's output, since it resumed from a checkpoint; " +
                $"it has all from commit {FirstCommit}"
            : $"commit {index} is pruned from this node's log; it has all from commit {FirstCommit}");

    public void Publish(in OutputRecord commit)
    {
        _latest.Value = commit;
        Volatile.Write(ref _advancedAtTicks, Clock.Now.Ticks);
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
