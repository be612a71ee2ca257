using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>The client port. When the queue is full it stops reading, and clients take turns as room comes free.</summary>
internal sealed class IngressRole : IRole, IWatcher, IDisposable
{
    public const int MaxClients = 1024;
    public const string VotesOnly = "this validator only votes (propose is never); send transactions to another";

    public const string StoppedSigning = "this validator has stopped signing, and its log says why; send transactions to another";
    public const string LostInGap = "this validator passed over some commits, so it cannot say whether the transaction is in one";

    /// <summary>With more than this in unfinished transactions reads are short, and with twice that the stalled go.</summary>
    private const int UnfinishedLimit = 16 << 20;

    private const int ShortReadBytes = 8000;

    /// <summary>A transaction or a preamble that has begun must be whole within this time.</summary>
    private static readonly TimeSpan HalfwayLimit = TimeSpan.FromSeconds(30);

    /// <summary>When every place is taken, a client that has finished nothing for this long gives way to a new one.</summary>
    private static readonly TimeSpan IdleLimit = TimeSpan.FromSeconds(2);

    private static readonly TimeSpan AcceptPause = TimeSpan.FromMilliseconds(100);

    private readonly Wiring _wiring;
    private readonly Socket _listener;
    private readonly Logger _logger;
    private readonly ClientConnection[] _clients;
    private readonly Stack<ClientConnection> _free;
    private readonly Queue<ClientConnection> _line = new(MaxClients);
    private readonly List<ClientConnection> _dueToSend = new(MaxClients);
    private readonly byte[] _readBuffer = new byte[(128 * 1024) - BufferPool.HeaderBytes];
    private TimeSpan _resumeAcceptingAt = Clock.Never;
    private TimeSpan _sweepAt;
    private Throttle _warnings;

    public IngressRole(NodeSetup setup, Wiring wiring, Socket listener, Followers followers, Logger logger)
    {
        (_wiring, _listener, Followers, _logger) = (wiring, listener, followers, logger);
        (ChainId, TakesTransactions) = (setup.Committee.ChainId, setup.TakesTransactions);
        _clients = [.. Enumerable.Range(0, MaxClients).Select(slot => new ClientConnection(this, wiring, slot))];
        _free = new Stack<ClientConnection>(_clients);
        wiring.Ingress.Watch(Descriptor, this, Readiness.Readable);
    }

    public Digest ChainId { get; }

    public bool TakesTransactions { get; }

    public Followers Followers { get; }

    /// <summary>What has been read, over all clients, of transactions that are not whole yet.</summary>
    public long UnfinishedBytes { get; set; }

    /// <summary>Shared by all clients. Its size is the most that one reads in a turn.</summary>
    public Span<byte> ReadBuffer => UnfinishedBytes > UnfinishedLimit ? _readBuffer.AsSpan(0, ShortReadBytes) : _readBuffer;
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
        return false;
    }

    public void OnClosed(ClientConnection client) => _free.Push(client);

    public void WarnOfClient(string reason)
    {
        if (_warnings.Allows(Clock.Now))
            _logger.Warn($"a client was refused: {reason}");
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
            _logger.Warn($"new clients must wait: this node is at its limit of {MaxClients} clients or of open files");
        _wiring.Ingress.Forget(Descriptor);
        _resumeAcceptingAt = Clock.Now + AcceptPause;
    }

    private void EvictStalled(TimeSpan now)
    {
        _sweepAt = now + TimeSpan.FromSeconds(1);
        foreach (ClientConnection client in _clients)
        {
            if (client is not { IsHalfway: true, IsDispensable: true })
            {
                continue;
            }

            if (now - client.ProgressAt > HalfwayLimit)
            {
                client.Evict("a transaction was not whole within the limit of 30 s");
            }
            else if (UnfinishedBytes > 2 * UnfinishedLimit && now - client.ProgressAt > IdleLimit)
            {
                client.Evict("unfinished transactions are over their limit of 32 MiB, and this one has stalled");
            }
        }
    }

    private void EvictIdlest()
    {
        ClientConnection? idlest = null;
        foreach (ClientConnection client in _clients)
            idlest = client.IsDispensable && client.ProgressAt < (idlest?.ProgressAt ?? Clock.Now - IdleLimit) ? client : idlest;
        idlest?.Evict("this node is at its limit of 1024 clients, and this one had been idle the longest");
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
