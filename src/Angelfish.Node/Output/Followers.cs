using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>Streams commits to clients of the client port. The ingress loop hands their sockets over and forgets them.</summary>
internal sealed class Followers : IDisposable
{
    public const int Limit = 256;

    private readonly NodeSetup _setup;
    private readonly CommitFeed _feed;
    private readonly Logger _logger;
    private readonly Worker _worker;
    private readonly Mailbox<(int Descriptor, long FirstCommit)> _arrivals;
    private readonly CancellationTokenSource _stopping = new();
    private int _count;

    public Followers(NodeSetup setup, CommitFeed feed, Logger logger, Action<Exception> onFailure)
    {
        (_setup, _feed, _logger) = (setup, feed, logger);
        _worker = new Worker("follower-intake", StartAll, onFailure);
        _arrivals = new(Limit, _worker.Wake);
    }

    public bool TryAdopt(int descriptor, long firstCommit)
    {
        if (Volatile.Read(ref _count) >= Limit)
            return false;
        Interlocked.Increment(ref _count);
        _arrivals.Post((descriptor, firstCommit));
        return true;
    }

    public void Dispose()
    {
        _worker.Dispose();
        _stopping.Cancel();
    }

    private void StartAll()
    {
        while (_arrivals.TryTake(out (int Descriptor, long FirstCommit) arrival))
            _ = Task.Run(() => ServeAsync(arrival.Descriptor, arrival.FirstCommit));
    }

    private async Task ServeAsync(int descriptor, long firstCommit)
    {
        try
        {
            using var socket = new Socket(new SafeSocketHandle(descriptor, ownsHandle: true)) { Blocking = true };
            using var gone = CancellationTokenSource.CreateLinkedTokenSource(_stopping.Token);
            Task streaming = StreamAsync(new BufferedStream(new NetworkStream(socket), 64 * 1024), firstCommit, gone.Token);

            // A follower says nothing after its preamble, so a read ends only when it leaves.
            await Task.WhenAny(streaming, socket.ReceiveAsync(new byte[1], gone.Token).AsTask());
            await gone.CancelAsync();
            await streaming;
        }
        catch (InvalidDataException damage)
        {
            _logger.Warn($"a follower was cut off: {damage.Message}");
        }
        catch (Exception error)
            when (error is IOException or SocketException or OperationCanceledException or CommitGoneException)
        {
            // The follower has gone or been overtaken by pruning, or the node is stopping.
        }
        finally
        {
            Interlocked.Decrement(ref _count);
        }
    }

    private async Task StreamAsync(Stream output, long firstCommit, CancellationToken cancel)
    {
        await Task.Yield();
        using var reader = new CommitReader(_setup, _feed);
        var welcome = new byte[ClientWire.WelcomeBytes];
        Digest chainId = _setup.Committee.ChainId;
        ClientWire.WriteWelcome(welcome, chainId);
        await output.WriteAsync(welcome, cancel);
        for (long index = firstCommit > 0 ? firstCommit : _feed.FirstCommit; ; index++)
        {
            if (_feed.Latest.Index < index)
                await output.FlushAsync(cancel);
            await _feed.WaitForAsync(index, cancel);
            CommitHeader commit;
            try
            {
                commit = reader.Read(index);
            }
            catch (Exception error) when (error is CommitGoneException or InvalidDataException)
            {
                var reply = new byte[ClientWire.MaxErrorBytes];
                await output.WriteAsync(reply.AsMemory(0, ClientWire.WriteError(reply, error.Message)), cancel);
                await output.FlushAsync(cancel);
                throw;
            }

            await output.WriteAsync(ClientWire.WriteCommit(commit), cancel);
            foreach (ArraySegment<byte> transactions in reader.Payloads())
                await output.WriteAsync(transactions, cancel);
        }
    }
}
