using System.Net;
using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>Streams commits to clients of the client port. The ingress loop hands their sockets over and forgets them.</summary>
internal sealed class Followers : IDisposable
{
    private readonly SharedLog _log;
    private readonly Logger _logger;
    private readonly Worker _worker;
    private readonly Mailbox<Arrival> _arrivals;
    private readonly CancellationTokenSource _stopping = new();

    public Followers(SharedLog log, Logger logger, Action<Exception> onFailure)
    {
        (_log, _logger) = (log, logger);
        _worker = new Worker("follower-intake", StartAll, onFailure);
        _arrivals = new(ClientLimits.Full.Followers, _worker.Wake);
    }

    public string Refusal => _log.Refusal;

    public bool TryAdopt(int descriptor, ClientMode mode, long firstCommit)
    {
        if (!_log.TryEnter())
            return false;
        _arrivals.Post(new Arrival(descriptor, mode, firstCommit));
        return true;
    }

    public void Dispose()
    {
        _worker.Dispose();
        _stopping.Cancel();
    }

    private void StartAll()
    {
        while (_arrivals.TryTake(out Arrival arrival))
            _ = Task.Run(() => ServeAsync(arrival));
    }

    private async Task ServeAsync(Arrival arrival)
    {
        string client = "an unknown address";
        try
        {
            using var socket = new Socket(new SafeSocketHandle(arrival.Descriptor, ownsHandle: true)) { Blocking = true };
            client = socket.RemoteEndPoint is IPEndPoint address ? address.ToString() : "the TLS port";
            _logger.Debug($"the client at {client} follows from commit {arrival.FirstCommit}");
            using var gone = CancellationTokenSource.CreateLinkedTokenSource(_stopping.Token);
            var output = new BufferedStream(new NetworkStream(socket), 16 * 1024);
            var stream = new CommitStream(_log, output, arrival.Mode);
            Task streaming = _log.ServeAsync(() => stream.RunAsync(arrival.FirstCommit, gone.Token));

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
            when (error is IOException or SocketException or OperationCanceledException)
        {
            // The follower has gone or been overtaken by pruning, or the node is stopping.
        }
        finally
        {
            _log.Leave();
            _logger.Debug($"the follower at {client} has gone");
        }
    }

    private readonly record struct Arrival(int Descriptor, ClientMode Mode, long FirstCommit);
}
