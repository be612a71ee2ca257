using System.Diagnostics;

namespace Angelfish.Chaos;

/// <summary>Submits at one rate through several clients, and tells the ledger.</summary>
internal sealed class SteadyLoad : IAsyncDisposable
{
    private readonly AngelfishClient[] _clients;
    private readonly Ledger _ledger;
    private readonly CancellationTokenSource _stop = new();
    private readonly Task<double> _sending;
    private long _open;
    private long _failed;
    private long _longestWait;

    /// <param name="clients">The nodes that each knows.</param>
    public SteadyLoad(IEnumerable<IEnumerable<HostAndPort>> clients, Ledger ledger, int rate)
    {
        _ledger = ledger;
        _clients = [.. clients.Select(nodes => AngelfishClient.Create([.. nodes.Select(node => node.ToString())]))];
        _sending = Task.Run(() => SendAsync(rate));
    }

    /// <summary>How many transactions have had no receipt.</summary>
    public long Failed => Interlocked.Read(ref _failed);

    /// <summary>Of the receipts since it was last asked.</summary>
    public TimeSpan TakeLongestWait() => new(Interlocked.Exchange(ref _longestWait, 0));

    public async Task<string> FinishAsync()
    {
        await _stop.CancelAsync();
        double rate = await _sending;
        while (Interlocked.Read(ref _open) > 0)
            await Task.Delay(10);
        return $"{rate:0} a second were sent, and {_failed} had no receipt";
    }

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await _sending;
        foreach (AngelfishClient client in _clients)
            await client.DisposeAsync();
        _stop.Dispose();
    }

    private async Task<double> SendAsync(int rate)
    {
        (long sent, var watch) = (0, Stopwatch.StartNew());
        for (; !_stop.IsCancellationRequested; await Task.Delay(10))
        {
            for (long due = (long)(watch.Elapsed.TotalSeconds * rate); sent < due; sent++)
                _ = SubmitAsync(_clients[sent % _clients.Length]);
        }
        return sent / watch.Elapsed.TotalSeconds;
    }

    private async Task SubmitAsync(AngelfishClient client)
    {
        Interlocked.Increment(ref _open);
        (byte[] transaction, long start) = (_ledger.NewTransaction(32, out long number), Stopwatch.GetTimestamp());
        try
        {
            _ledger.OnReceipt(await client.SubmitAsync(transaction), number);
            long wait = Stopwatch.GetElapsedTime(start).Ticks;
            for (long known; wait > (known = Interlocked.Read(ref _longestWait));)
                Interlocked.CompareExchange(ref _longestWait, wait, known);
        }
        catch (IOException)
        {
            Interlocked.Increment(ref _failed);
        }
        finally
        {
            Interlocked.Decrement(ref _open);
        }
    }
}
