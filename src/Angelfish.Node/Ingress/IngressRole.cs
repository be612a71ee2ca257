using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>The client port. When the queue is full it stops reading, and clients take turns as room comes free.</summary>
internal sealed class IngressRole : IRole, IWatcher, IDisposable
{
    public const string VotesOnly = "this validator only votes (propose is never); send transactions to another";

    public const string StoppedSigning = "this validator has stopped signing, and its log says why; send transactions to another";
    public const string LostInGap = "this validator passed over some commits, so it cannot say whether the transaction is in one";

    /// <summary>A client may send nothing for this long in the middle of a transaction, or take it over its preamble.</summary>
    private static readonly TimeSpan SilenceLimit = TimeSpan.FromSeconds(30);

    private static readonly TimeSpan AcceptPause = TimeSpan.FromMilliseconds(100);

    private readonly Wiring _wiring;
    private readonly Socket _listener;
    private readonly string _gaveWay;
    private readonly ClientConnection[] _clients;
    private readonly Stack<ClientConnection> _free;
    private readonly Queue<ClientConnection> _line;
    private readonly List<ClientConnection> _dueToSend;
    private readonly byte[] _readBuffer = new byte[(128 * 1024) - BufferPool.HeaderBytes];
    private TimeSpan _resumeAcceptingAt = Clock.Never;
    private TimeSpan _sweepAt;
    private Throttle _warnings;

    public IngressRole(NodeSetup setup, Wiring wiring, Socket listener, int clientLimit, Followers followers, Logger logger)
    {
        (_wiring, _listener, Followers, Logger) = (wiring, listener, followers, logger);
        LogsClients = setup.Settings.LogLevel == LogLevel.Debug;
        _gaveWay = $"this node is at its limit of {clientLimit} clients, and this one had been idle the longest";
        (_line, _dueToSend) = (new(clientLimit), new(clientLimit));
        (ChainId, TakesTransactions) = (setup.Committee.ChainId, setup.TakesTransactions);
        _clients = [.. Enumerable.Range(0, clientLimit).Select(slot => new ClientConnection(this, wiring, slot))];
        _free = new Stack<ClientConnection>(_clients);
        wiring.Ingress.Watch(Descriptor, this, Readiness.Readable);
    }

    public Digest ChainId { get; }

    public bool TakesTransactions { get; }

    public Followers Followers { get; }

    public Logger Logger { get; }

    public bool LogsClients { get; }

    public UploadRoom Uploads { get; } = new();

    /// <summary>Shared by all clients. Its size is the most that one reads at a time.</summary>
    public Span<byte> ReadBuffer => _readBuffer;

    private int Descriptor => (int)_listener.Handle;

    /// <summary>A client inside this process. It may be made only before the loop starts.</summary>
    public Socket ConnectLocally()
    {
        Span<int> pair = stackalloc int[2];
        Os.Check(Os.CreateSocketPair(pair), "create a socket pair");
        _free.Pop().Open(pair[0], isLocal: true);
        return new Socket(new SafeSocketHandle(pair[1], ownsHandle: true));
    }

    public TimeSpan Run(TimeSpan now)
    {
        SendReceipts();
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
            _wiring.Ingress.Watch(Descriptor, this, Readiness.Readable);
        }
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
    }

    /// <summary>Clients over the limit wait in the kernel's backlog until another leaves or gives way.</summary>
    void IWatcher.OnReady(Readiness readiness)
    {
        int descriptor = 0;
        if (_free.Count == 0)
            EvictIdlest();
        bool hadRoom = _free.Count > 0;
        while (_free.Count > 0 && (descriptor = Os.Accept(Descriptor)) >= 0)
            _free.Pop().Open(descriptor);
        if (descriptor == Os.WouldBlock || (hadRoom && descriptor >= 0))
            return;
        if (_warnings.Allows(Clock.Now))
        {
            if (hadRoom)
                Logger.Warn($"new clients must wait, since they cannot be accepted: {Os.Describe(descriptor)}");
            else
                Logger.Warn($"new clients must wait: this node is at its limit of {_clients.Length} clients");
        }

        _wiring.Ingress.Forget(Descriptor);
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
