namespace Angelfish.Node;

/// <summary>
/// Reads records that peers need from the log and sends them, on a thread of its own. Peers take turns, and each has a
/// budget of bytes and of this thread's time.
/// </summary>
internal sealed class StoredSender : IDisposable
{
    /// <summary>What one status and a window of fetches can ask for. Further requests are dropped, and come again.</summary>
    private const int RequestsPerPeer = 512;

    /// <summary>Reading pauses while this many frames wait for the network loop.</summary>
    private const int FramesAhead = 16;

    /// <summary>A peer that has not taken this much is not served until it has.</summary>
    private const int QueuedBytesPerPeer = 16 << 20;

    /// <summary>Or half the rate at which our log grows, so that three servers always outrun the load.</summary>
    private const double LeastBytesPerSecond = 48e6;

    /// <summary>A peer may keep this thread busy for one part in this many.</summary>
    private const int TimeShare = 8;

    private static readonly TimeSpan Burst = TimeSpan.FromMilliseconds(200);

    private readonly Wiring _wiring;
    private readonly ITransport _transport;
    private readonly Recorder _recorder;
    private readonly Logger _logger;
    private readonly LogReader _reader;
    private readonly Archive _archive;
    private readonly Worker _worker;
    private readonly Mailbox<Request>[] _requests;
    private readonly TimeSpan[] _paidUntil;
    private (TimeSpan At, long LogBytes, double BytesPerSecond) _rate = (default, 0, LeastBytesPerSecond);
    private Throttle _warnings;
    private volatile bool _isStopping;

    public StoredSender(
        Wiring wiring, NodeSetup setup, ITransport transport, Recorder recorder, Logger logger, Action<Exception> onFailure)
    {
        (_wiring, _transport, _recorder, _logger, _reader) = (wiring, transport, recorder, logger, new LogReader(setup.Log));
        _archive = new Archive(_reader, setup.Committee);
        _paidUntil = new TimeSpan[setup.Committee.Size];
        _requests = [.. _paidUntil.Select(_ => new Mailbox<Request>(RequestsPerPeer, () => { }))];
        _worker = new Worker("log-reader", Serve, onFailure);
    }

    public void Send(ValidatorSet recipients, LogPosition record, Slot slot)
    {
        foreach (ValidatorId peer in recipients)
            Post(peer, new Request(record, slot));
    }

    public void SendArchived(ValidatorId recipient, in Fetch fetch, long outputIndex) =>
        Post(recipient, new Request(default, default, fetch, outputIndex));

    public void Dispose()
    {
        _isStopping = true;
        _worker.Dispose();
        _reader.Dispose();
    }

    private void Post(ValidatorId peer, in Request request)
    {
        if (_requests[peer.Value].Count == RequestsPerPeer)
            return;
        _requests[peer.Value].Post(request);
        _worker.Wake();
    }

    private void Serve()
    {
        // An open file would stay on the disk when it is pruned.
        using LogReader reader = _reader;
        while (!_isStopping && Array.Exists(_requests, queue => queue.Count > 0))
        {
            bool hasServed = false;
            for (int peer = 0; peer < _requests.Length; peer++)
                hasServed |= TryServe(peer);
            if (!hasServed)
                Thread.Sleep(2);
        }
    }

    private bool TryServe(int peer)
    {
        TimeSpan now = Clock.Now;
        if (_paidUntil[peer] > now + Burst || _transport.QueuedBytes(peer) > QueuedBytesPerPeer
            || _wiring.OutgoingFromDisk.Count >= FramesAhead || !_requests[peer].TryTake(out Request request))
        {
            return false;
        }

        long start = Os.ThreadCpuNanoseconds();
        ReadOnlySpan<byte> message = Read(request);
        if (!message.IsEmpty)
        {
            _wiring.OutgoingFromDisk.Post(
                new Outgoing(ValidatorSet.Of(new ValidatorId(peer)), Frame.Copy(_wiring.Pool, message)));
        }

        double seconds = Math.Max(message.Length / BytesPerSecond(now), TimeShare * (Os.ThreadCpuNanoseconds() - start) / 1e9);
        _paidUntil[peer] = (_paidUntil[peer] > now ? _paidUntil[peer] : now) + TimeSpan.FromSeconds(seconds);
        return true;
    }

    private double BytesPerSecond(TimeSpan now)
    {
        if ((now - _rate.At).TotalSeconds is >= 1 and double seconds)
        {
            _rate = (now, _recorder.FlushedBytes,
                Math.Max(LeastBytesPerSecond, (_recorder.FlushedBytes - _rate.LogBytes) / seconds / 2));
        }

        return _rate.BytesPerSecond;
    }

    /// <summary>Old damage is no reason to stop: the peer asks another.</summary>
    private ReadOnlySpan<byte> Read(scoped in Request request)
    {
        try
        {
            return request.Record.IsNone
                ? _archive.Answer(request.Fetch, request.OutputIndex)
                : _archive.Stored(request.Record, request.Slot);
        }
        catch (InvalidDataException damage)
        {
            if (_warnings.Allows(Clock.Now))
                _logger.Warn($"a peer was not served: {damage.Message}");
            return default;
        }
    }

    private readonly record struct Request(LogPosition Record, Slot Slot, Fetch Fetch = default, long OutputIndex = 0);
}
