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
    private volatile bool _isStopping;

    public StoredSender(Wiring wiring, LogFiles files, int committeeSize, Action<Exception> onFailure)
    {
        (_wiring, _reader, _pending) = (wiring, new LogReader(files), new int[committeeSize]);
        _archive = new Archive(_reader);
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
        while (!_isStopping && _requests.TryTake(out Request request))
        {
            ReadOnlySpan<byte> message = request.Record.IsNone
                ? _archive.Answer(request.Fetch, request.LastCommitIndex)
                : _archive.Stored(request.Record, request.Slot);
            if (!message.IsEmpty)
                _wiring.OutgoingFromDisk.Post(new Outgoing(request.Recipients, Frame.Copy(_wiring.Pool, message)));
            foreach (ValidatorId peer in request.Recipients)
                Interlocked.Decrement(ref _pending[peer.Value]);
            while (_wiring.OutgoingFromDisk.Count >= FramesAhead && !_isStopping)
                Thread.Sleep(1);
        }
    }

    private readonly record struct Request(
        ValidatorSet Recipients, LogPosition Record, Slot Slot, Fetch Fetch = default, long LastCommitIndex = 0);
}
