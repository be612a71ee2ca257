using System.Numerics;

namespace Angelfish.Node;

/// <summary>
/// Reads records that peers need from the log and sends them, on a thread of its own. Peers take turns, and each has a
/// budget of bytes and of this thread's time. The payloads of a peer's backlog come after its other requests.
/// </summary>
internal sealed class StoredSender : IDisposable
{
    /// <summary>What one status and a window of fetches can ask for, parcels apart. More are dropped, and come again.</summary>
    private const int RequestsPerPeer = 512;

    /// <summary>Reading pauses while this many frames wait for the peer's network loop.</summary>
    private const int FramesAhead = 16;

    /// <summary>A peer that has not taken this much is not served until it has.</summary>
    private const int QueuedBytesPerPeer = 16 << 20;

    /// <summary>A peer may keep this thread busy for one part in this many.</summary>
    private const int TimeShare = 8;

    private readonly Wiring _wiring;
    private readonly LinkSet _links;
    private readonly ServingRates _rates;
    private readonly Logger _logger;
    private readonly LogReader _reader;
    private readonly Archive _archive;
    private readonly Worker _worker;
    private readonly Peer[] _peers;
    private readonly int _mostRequests;
    private readonly TimeSpan _staleAfter;
    private Throttle _warnings;
    private volatile bool _isStopping;

    public StoredSender(
        Wiring wiring, NodeSetup setup, LinkSet links, ServingRates rates, Logger logger, Action<Exception> onFailure)
    {
        (_wiring, _links, _rates, _logger) = (wiring, links, rates, logger);
        _reader = new LogReader(setup.Log) { SkipsAround = true };
        _archive = new Archive(_reader, links.Plan.Committee);
        _mostRequests = (int)BitOperations.RoundUpToPowerOf2((uint)(RequestsPerPeer + links.Plan.Committee.MostLabels));
        _peers = [.. links.Plan.Seats.Select(seat => new Peer(_mostRequests, wiring.NetworkOf(seat).OutgoingFromDisk))];
        _staleAfter = Prices.LongestRead(setup.Settings.Replica);
        _worker = new Worker("log-reader", Serve, onFailure);
    }

    /// <summary>A guest may have lost its seat while its answer waited for a flush.</summary>
    public void Send(ValidatorSet recipients, LogPosition record, Slot slot)
    {
        foreach (ValidatorId seat in recipients)
        {
            if (_links.Plan.PeerOf(seat) is >= 0 and int peer)
                Post(_peers[peer].Requests, new Request(Clock.Now, record, slot));
        }
    }

    public void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog, long outputIndex)
    {
        if (_links.Plan.PeerOf(recipient) is not (>= 0 and int peer))
            return;
        Mailbox<Request> queue = isBacklog ? _peers[peer].Backlog : _peers[peer].Requests;
        Post(queue, new Request(Clock.Now, default, default, fetch, outputIndex));
    }

    /// <summary>
    /// After its end. A peer that catches up would else lose its requests just when it is needed. Only those for the ordered log
    /// hold in another epoch.
    /// </summary>
    public void PassRequestsTo(StoredSender next)
    {
        bool isSameEpoch = next._links.Plan.Committee == _links.Plan.Committee;
        foreach ((int before, int peer) in _links.Plan.NumbersIn(next._links.Plan).Index().Where(each => each.Item >= 0))
        {
            Pass(_peers[before].Requests, next._peers[peer].Requests);
            Pass(_peers[before].Backlog, next._peers[peer].Backlog);
        }

        void Pass(Mailbox<Request> from, Mailbox<Request> to)
        {
            while (from.TryTake(out Request request))
            {
                if (isSameEpoch || request.Record.IsNone)
                    next.Post(to, request);
            }
        }
    }

    public void Dispose()
    {
        _isStopping = true;
        _worker.Dispose();
        _reader.Dispose();
    }

    private void Post(Mailbox<Request> queue, in Request request)
    {
        if (queue.Count == _mostRequests)
            return;
        queue.Post(request);
        _worker.Wake();
    }

    private void Serve()
    {
        // An open file would stay on the disk when it is pruned.
        using LogReader reader = _reader;
        while (!_isStopping && Array.Exists(_peers, peer => peer.Requests.Count + peer.Backlog.Count > 0))
        {
            bool hasServed = false;
            for (int peer = 0; peer < _peers.Length; peer++)
                hasServed |= TryServe(peer);
            if (!hasServed)
                Thread.Sleep(2);
        }
    }

    private bool TryServe(int id)
    {
        (Peer peer, ValidatorId seat, TimeSpan now) = (_peers[id], _links.Plan.Seats[id], Clock.Now);
        if (peer.Requests.Count + peer.Backlog.Count == 0)
            return false;
        ref Debt reads = ref _links.Plan.Accounts[seat].Reads;
        if (!reads.HasRoom(now) || _links.QueuedBytes(seat) > QueuedBytesPerPeer || peer.Answers.Count >= FramesAhead)
            return false;

        bool isBacklog = !peer.Requests.TryTake(out Request request);
        if (isBacklog && (peer.BacklogPaidUntil > now || !peer.Backlog.TryTake(out request)))
            return false;
        if (now - request.At > _staleAfter)
            return true;

        long start = Os.ThreadCpuNanoseconds();
        ReadOnlySpan<byte> message = Read(request);
        if (!message.IsEmpty)
            peer.Answers.Post(new Outgoing(ValidatorSet.Of(seat), Frame.Copy(_wiring.Pool, message)));
        double seconds = Math.Max(message.Length / _rates.Full(now), TimeShare * (Os.ThreadCpuNanoseconds() - start) / 1e9);
        reads.Charge(TimeSpan.FromSeconds(seconds), now);
        if (isBacklog)
        {
            peer.BacklogPaidUntil = Clock.Later(peer.BacklogPaidUntil, now - Debt.Burst)
                + TimeSpan.FromSeconds(message.Length / _rates.ForBacklog(_reader.OpenSegment, now));
        }

        return true;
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

    private readonly record struct Request(
        TimeSpan At, LogPosition Record, Slot Slot, Fetch Fetch = default, long OutputIndex = 0);

    private sealed class Peer(int mostRequests, Mailbox<Outgoing> answers)
    {
        public readonly Mailbox<Outgoing> Answers = answers;
        public readonly Mailbox<Request> Requests = new(mostRequests, () => { });
        public readonly Mailbox<Request> Backlog = new(mostRequests, () => { });
        public TimeSpan BacklogPaidUntil;
    }
}
