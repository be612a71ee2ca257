namespace Angelfish.Node;

/// <summary>Reads records that peers need from the log and sends them, on a thread of its own.</summary>
internal sealed class StoredSender : IDisposable
{
    /// <summary>What one status and a window of fetches can ask for. Further requests are dropped, and come again.</summary>
    private const int RequestsPerPeer = 512;

    /// <summary>Reading pauses while this many frames wait for the network loop.</summary>
    private const int FramesAhead = 16;

    private readonly Wiring _wiring;
    private readonly LogReader _reader;
    private readonly Worker _worker;
    private readonly Mailbox<Request> _requests;
    private readonly int[] _pending;
    private readonly Archive _archive;
    private readonly Logger _logger;
    private Throttle _warnings;
    private volatile bool _isStopping;

    public StoredSender(Wiring wiring, NodeSetup setup, Logger logger, Action<Exception> onFailure)
    {
        (_wiring, _reader, _pending, _logger) = (wiring, new LogReader(setup.Log), new int[setup.Committee.Size], logger);
        _archive = new Archive(_reader, setup.Committee);
        _worker = new Worker("log-reader", Serve, onFailure);
        _requests = new Mailbox<Request>(4 * 1024, _worker.Wake);
    }

    public void Send(ValidatorSet recipients, LogPosition record, Slot slot) => Post(new Request(recipients, record, slot));

    public void SendArchived(ValidatorId recipient, in Fetch fetch, long lastCommitIndex) =>
        Post(new Request(ValidatorSet.Of(recipient), default, default, fetch, lastCommitIndex));

    public void Dispose()
    {
        _isStopping = true;
        _worker.Dispose();
        _reader.Dispose();
    }

    private void Post(Request request)
    {
        ValidatorSet admitted = default;
        foreach (ValidatorId peer in request.Recipients)
        {
            if (Volatile.Read(ref _pending[peer.Value]) >= RequestsPerPeer)
                continue;
            Interlocked.Increment(ref _pending[peer.Value]);
            admitted.Add(peer);
        }
        if (!admitted.IsEmpty)
            _requests.Post(request with { Recipients = admitted });
    }

    private void Serve()
    {
        // An open file would stay on the disk when it is pruned.
        using LogReader reader = _reader;
        while (!_isStopping && _requests.TryTake(out Request request))
        {
            ReadOnlySpan<byte> message = Read(request);
            if (!message.IsEmpty)
                _wiring.OutgoingFromDisk.Post(new Outgoing(request.Recipients, Frame.Copy(_wiring.Pool, message)));
            foreach (ValidatorId peer in request.Recipients)
                Interlocked.Decrement(ref _pending[peer.Value]);
            while (_wiring.OutgoingFromDisk.Count >= FramesAhead && !_isStopping)
                Thread.Sleep(1);
        }
    }

    /// <summary>Old damage is no reason to stop: the peer asks another.</summary>
    private ReadOnlySpan<byte> Read(scoped in Request request)
    {
        try
        {
            return request.Record.IsNone
                ? _archive.Answer(request.Fetch, request.LastCommitIndex)
                : _archive.Stored(request.Record, request.Slot);
        }
        catch (InvalidDataException damage)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"a peer was not served: {damage.Message}");
            return default;
        }
    }

    private readonly record struct Request(
        ValidatorSet Recipients, LogPosition Record, Slot Slot, Fetch Fetch = default, long LastCommitIndex = 0);
}
