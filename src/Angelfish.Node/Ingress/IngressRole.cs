using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>The client port. When the queue is full it stops reading, and clients take turns as room comes free.</summary>
internal sealed class IngressRole : IRole, IWatcher, IDisposable
{
    /// <summary>A client may send nothing for this long in the middle of a transaction, or take it over its preamble.</summary>
    private static readonly TimeSpan SilenceLimit = TimeSpan.FromSeconds(30);

    private static readonly TimeSpan AcceptPause = TimeSpan.FromMilliseconds(100);

    private readonly Wiring _wiring;
    private readonly ReplicaView _view;
    private readonly int? _listener;
    private readonly Mailbox<int> _arrivals;
    private readonly string _gaveWay;
    private readonly ClientConnection[] _clients;
    private readonly Stack<ClientConnection> _free;
    private readonly Queue<ClientConnection> _line;
    private readonly List<ClientConnection> _dueToSend;
    private readonly byte[] _readBuffer = new byte[(128 * 1024) - BufferPool.HeaderBytes];
    private TimeSpan _resumeAcceptingAt = Clock.Never;
    private TimeSpan _sweepAt;
    private Throttle _warnings;
    private bool _wasUnfit;
    private bool _wasOutside;

    /// <param name="listener">Null with TLS, when clients come through <see cref="Admit"/>.</param>
    public IngressRole(Vitals vitals, Socket? listener, int clientLimit, Followers followers, Logger logger)
    {
        (NodeSetup setup, Wiring wiring) = (vitals.Setup, vitals.Wiring);
        (_wiring, _view, _listener) = (wiring, vitals.Consensus.View, (int?)listener?.Handle);
        _arrivals = new(2048, wiring.Ingress.Wake);
        (Feed, Followers, Logger) = (vitals.Feed, followers, logger);
        LogsClients = setup.Settings.LogLevel == LogLevel.Debug;
        _gaveWay = $"this node is at its limit of {clientLimit} clients, and this one had been idle the longest";
        (_line, _dueToSend) = (new(clientLimit), new(clientLimit));
        (ChainId, TakesTransactions) = (setup.Committee.ChainId, setup.TakesTransactions);
        _clients = [.. Enumerable.Range(0, clientLimit).Select(slot => new ClientConnection(this, wiring, slot))];
        _free = new Stack<ClientConnection>(_clients);
        WatchListener();
    }

    public Digest ChainId { get; }

    public CommitFeed Feed { get; }

    public long CheckpointIndex => _view.Checkpoint.Statement.CommitIndex;

    /// <summary>Whether it has stopped reading, for a validator that is draining. Any thread may ask.</summary>
    public bool HasStoppedReading { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    /// <summary>Whether every client has its replies too. Any thread may ask.</summary>
    public bool HasAnsweredAll { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    public bool TakesTransactions { get; }

    public Followers Followers { get; }

    public Logger Logger { get; }

    public bool LogsClients { get; }

    public UploadRoom Uploads { get; } = new();

    /// <summary>Shared by all clients. Its size is the most that one reads at a time.</summary>
    public Span<byte> ReadBuffer => _readBuffer;

    /// <summary>Why no transactions are taken, or null. Clients of the first release wait at a validator that is unfit.</summary>
    public string? Refusal(bool heedsUnfitness) =>
        !TakesTransactions ? Refusals.VotesOnly
        : _wiring.HasStoppedSigning ? Refusals.StoppedSigning
        : _wiring.IsDraining ? Refusals.Stopping
        : _wiring.IsOutside ? Refusals.Outside
        : heedsUnfitness ? _wiring.Unfitness
        : null;

    /// <summary>The sockets that wait for a place, whether or not their clients are still there. Any thread may ask.</summary>
    public int Arrivals => _arrivals.Count;

    /// <summary>Takes over a socket that leads to a client. Any thread may call it.</summary>
    public void Admit(int descriptor)
    {
        lock (_arrivals)
            _arrivals.Post(descriptor);
    }

    /// <summary>A client inside this process. It may be made only before the loop starts.</summary>
    public Socket ConnectLocally()
    {
        (Socket near, int far) = Relay.CreatePair();
        _free.Pop().Open(far, isLocal: true);
        return near;
    }

    public TimeSpan Run(TimeSpan now)
    {
        SendReceipts();
        TurnClientsAway();
        while (!_wiring.IsQueueFull && _line.TryDequeue(out ClientConnection? client))
        {
            client.IsInLine = false;
            client.OnTurnInLine();
        }
        if (_sweepAt <= now)
            EvictStalled(now);
        Uploads.Admit(now);
        if (_resumeAcceptingAt <= now)
        {
            _resumeAcceptingAt = Clock.Never;
            WatchListener();
        }
        if (_arrivals.Count > 0 && _resumeAcceptingAt == Clock.Never)
            Accept();
        return _resumeAcceptingAt;
    }

    /// <summary>Whether the client may read now. If not, it is put in line.</summary>
    public bool MayRead(ClientConnection client)
    {
        if (!_wiring.IsQueueFull && _line.Count == 0)
            return true;
        if (!client.IsInLine)
            _line.Enqueue(client);
        client.IsInLine = true;
        client.Upload.Pause(Clock.Now);
        return false;
    }

    public void OnClosed(ClientConnection client) => _free.Push(client);

    public void OnAdmitted(int slot) => _clients[slot].Update();

    public void WarnOfClient(int slot, string reason)
    {
        if (_warnings.Allows(Clock.Now))
            Logger.Warn($"a client was refused: {reason}");
        if (LogsClients)
            Logger.Debug($"client {slot} was refused: {reason}");
    }

    public void Dispose()
    {
        SendReceipts();
        foreach (ClientConnection client in _clients)
            client.Close();
        while (_arrivals.TryTake(out int descriptor))
            _ = Os.Close(descriptor);
    }

    void IWatcher.OnReady(Readiness readiness) => Accept();

    private void WatchListener()
    {
        if (_listener is int listener)
            _wiring.Ingress.Watch(listener, this, Readiness.Readable);
    }

    private int NextArrival() =>
        _listener is int listener ? Os.Accept(listener) : _arrivals.TryTake(out int descriptor) ? descriptor : Os.WouldBlock;

    private void TurnClientsAway()
    {
        string? unfitness = _wiring.Unfitness;
        if (unfitness is not null && !_wasUnfit)
        {
            foreach (ClientConnection client in _clients)
                client.OnUnfit(unfitness);
        }

        bool isOutside = _wiring.IsOutside;
        if (isOutside && !_wasOutside)
            Array.ForEach(_clients, client => client.StopTaking("this validator is leaving the committee"));
        (_wasUnfit, _wasOutside) = (unfitness is not null, isOutside);
        if (!_wiring.IsDraining)
            return;
        if (!HasStoppedReading)
            Array.ForEach(_clients, client => client.StopTaking("this validator is stopping"));
        (HasStoppedReading, HasAnsweredAll) = (true, !Array.Exists(_clients, client => client.MayLackReplies));
    }

    /// <summary>Clients over the limit wait, in the kernel's backlog or among the arrivals, until another gives way.</summary>
    private void Accept()
    {
        int descriptor = 0;
        if (_free.Count == 0)
            EvictIdlest();
        bool hadRoom = _free.Count > 0;
        while (_free.Count > 0 && (descriptor = NextArrival()) >= 0)
            _free.Pop().Open(descriptor);
        if (hadRoom && _arrivals.Count > 0)
            _wiring.Ingress.Wake();
        if (descriptor == Os.WouldBlock || (hadRoom && descriptor >= 0))
            return;
        if (_warnings.Allows(Clock.Now))
        {
            if (hadRoom)
                Logger.Warn($"new clients must wait, since they cannot be accepted: {Os.Describe(descriptor)}");
            else
                Logger.Warn($"new clients must wait: this node is at its limit of {_clients.Length} clients");
        }

        if (_listener is int listener)
            _wiring.Ingress.Forget(listener);
        _resumeAcceptingAt = Clock.Now + AcceptPause;
    }

    private void EvictStalled(TimeSpan now)
    {
        _sweepAt = now + TimeSpan.FromSeconds(1);
        foreach (ClientConnection client in _clients)
        {
            if (client is not { IsHalfway: true, IsDispensable: true })
                continue;
            client.LookForProgress(now);
            if (client.Upload.Silence(now) > SilenceLimit)
                client.Evict("nothing more of the transaction came within the limit of 30 s");
            else if (Uploads.IsInTheWay(client.Upload, now))
                client.Evict(UploadRoom.TooSlow);
        }
    }

    /// <summary>When every place is taken, the client that is furthest behind the pace gives way to a new one.</summary>
    private void EvictIdlest()
    {
        (ClientConnection? idlest, TimeSpan longest, TimeSpan now) = (null, Upload.Slack, Clock.Now);
        foreach (ClientConnection client in _clients)
        {
            if (!client.IsDispensable || client.Upload.Lag(now) <= longest)
                continue;
            client.LookForProgress(now);
            if (client.Upload.Lag(now) > longest)
                (idlest, longest) = (client, client.Upload.Lag(now));
        }
        idlest?.Evict(_gaveWay);
    }

    private void SendReceipts()
    {
        while (_wiring.Receipts.TryTake(out ChunkReceipts receipts))
        {
            ClientConnection client = _clients[receipts.Client.Slot];
            client.OnReceipts(receipts.Client, receipts.Run);
            if (!client.IsDueToSend)
                _dueToSend.Add(client);
            client.IsDueToSend = true;
        }
        foreach (ClientConnection client in _dueToSend)
        {
            client.IsDueToSend = false;
            client.Update();
        }
        _dueToSend.Clear();
    }
}
