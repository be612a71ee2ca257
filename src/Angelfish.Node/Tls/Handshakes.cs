namespace Angelfish.Node;

/// <summary>The places of one port's unfinished handshakes. When all are taken, the oldest gives way to a new one.</summary>
#pragma warning disable CA1001 // A semaphore whose handle nobody asks for holds nothing.
internal sealed class Handshakes(int limit)
#pragma warning restore CA1001
{
    private static readonly TimeSpan Limit = TimeSpan.FromSeconds(10);

    private readonly SemaphoreSlim _free = new(limit);
    private readonly LinkedList<CancellationTokenSource> _oldestFirst = new();

    /// <summary>Returns once the memory of the one that gave way is free.</summary>
    public async Task<Place> EnterAsync(CancellationToken cancel)
    {
        while (!await _free.WaitAsync(0, cancel))
        {
            lock (_oldestFirst)
            {
                if (_oldestFirst.First is { } oldest)
                {
                    _oldestFirst.Remove(oldest);
                    _ = oldest.Value.CancelAsync();
                }
            }

            if (await _free.WaitAsync(TimeSpan.FromSeconds(1), cancel))
                break;
        }

        var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        deadline.CancelAfter(Limit);
        lock (_oldestFirst)
            return new Place(this, _oldestFirst.AddLast(deadline));
    }

    internal sealed class Place(Handshakes all, LinkedListNode<CancellationTokenSource> entry) : IDisposable
    {
        /// <summary>Is cancelled when the handshake's time is up, or it must give way.</summary>
        public CancellationToken Token { get; } = entry.Value.Token;

        public void Dispose()
        {
            lock (all._oldestFirst)
                entry.List?.Remove(entry);
            entry.Value.Dispose();
            all._free.Release();
        }
    }
}
