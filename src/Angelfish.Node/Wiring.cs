namespace Angelfish.Node;

internal enum LinkEventKind
{
    Up,
    Down,
    Message,
    Payload,
    Malformed,
}

/// <summary>Network to consensus. A payload comes already parsed and hashed.</summary>
internal readonly record struct LinkEvent(
    LinkEventKind Kind, ValidatorId Peer, PooledBuffer Body = default, Slot Slot = default, PayloadInfo Payload = default);

/// <summary>To the network: one frame, shared between its recipients.</summary>
internal readonly record struct Outgoing(ValidatorSet Recipients, PooledBuffer Frame);

/// <summary>Between consensus and signatures: a check if there is one, else a statement to sign and then its share.</summary>
internal readonly record struct SignatureWork(Share Share, SignatureCheck? Check = null);

/// <summary>
/// A client connection. Its slot is used again, and the generation tells the users apart. The default is nobody.
/// </summary>
internal readonly record struct ClientId(int Slot, long Generation);

/// <summary>Ingress to consensus: whole transactions of one client, framed as in a payload.</summary>
internal readonly record struct Chunk(PooledBuffer Transactions, int Count, ClientId Client, TimeSpan ReadAt)
{
    /// <summary>What it counts against the queue's limit. The least cost also bounds the number of chunks.</summary>
    public int Cost => Math.Max(Transactions.Length, 512);
}

/// <summary>Consensus to ingress: the receipts of one chunk. Commit 0 says that they cannot be known.</summary>
internal readonly record struct ChunkReceipts(ClientId Client, ReceiptRun Run);

/// <summary>The loops of one validator, which role runs on which, and the rings between the roles.</summary>
internal sealed class Wiring : IDisposable
{
    public const int Roles = 4;

    private long _queuedBytes;
    private long _inboundBytes;

    public Wiring(NodeSettings settings, Committee committee, Action<Exception> onFailure)
    {
        int?[] cores = settings.Cores.Count == 0 ? [null] : [.. settings.Cores.Take(Roles).Select(core => (int?)core)];
        Loops = [.. cores.Select((core, index) => new EventLoop($"loop-{index}", core, settings.Spins, onFailure))];
        Heartbeats = [.. Loops.Select(_ => new Heartbeat())];
        (Network, Consensus, Signatures, Ingress) = Loops.Count switch
        {
            1 => (Loops[0], Loops[0], Loops[0], Loops[0]),
            2 => (Loops[0], Loops[1], Loops[1], Loops[0]),
            3 => (Loops[0], Loops[1], Loops[2], Loops[1]),
            _ => (Loops[0], Loops[1], Loops[2], Loops[3]),
        };
        LinkEvents = new(16 * 1024, Consensus.Wake);
        Outgoing = new(8 * 1024, Network.Wake);
        OutgoingFromDisk = new(1024, Network.Wake);
        SignatureRequests = new(2 * 1024, Signatures.Wake);
        SignatureResults = new(2 * 1024, Consensus.Wake);
        Chunks = new(16 * 1024, Consensus.Wake);
        Receipts = new(16 * 1024, Ingress.Wake);
        Accounts = new Accounts(committee);
        QueueLimitBytes = settings.QueueBytes;
    }

    public IReadOnlyList<EventLoop> Loops { get; }

    /// <summary>One for each loop.</summary>
    public Heartbeat[] Heartbeats { get; }

    public EventLoop Network { get; }

    public EventLoop Consensus { get; }

    public EventLoop Signatures { get; }

    public EventLoop Ingress { get; }

    public Accounts Accounts { get; }

    public BufferPool Pool { get; } = new();

    public Mailbox<LinkEvent> LinkEvents { get; }

    public Mailbox<Outgoing> Outgoing { get; }

    public Mailbox<Outgoing> OutgoingFromDisk { get; }

    public Mailbox<SignatureWork> SignatureRequests { get; }

    public Mailbox<SignatureWork> SignatureResults { get; }

    public Mailbox<Chunk> Chunks { get; }

    public Mailbox<ChunkReceipts> Receipts { get; }

    public int QueueLimitBytes { get; }

    /// <summary>The cost of the chunks that are not yet in a payload. Ingress adds, and consensus takes away.</summary>
    public long QueuedBytes => Volatile.Read(ref _queuedBytes);

    public bool IsQueueFull => QueuedBytes >= QueueLimitBytes;

    /// <summary>Set by consensus while too much waits for the disk.</summary>
    public bool IsLogBehind { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>Set by consensus once it will propose no more.</summary>
    public bool HasStoppedSigning { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>Whether peers must wait, because what they have sent is not being taken fast enough.</summary>
    public bool IsCongested => IsLogBehind || LinkEvents.Count > 4096 || Volatile.Read(ref _inboundBytes) > 32 << 20;

    public void AddQueuedBytes(long bytes) => Interlocked.Add(ref _queuedBytes, bytes);

    public void AddInboundBytes(long bytes) => Interlocked.Add(ref _inboundBytes, bytes);

    public void Dispose()
    {
        foreach (EventLoop loop in Loops)
            loop.Dispose();
        Pool.Dispose();
    }
}
