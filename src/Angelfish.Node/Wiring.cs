namespace Angelfish.Node;

internal enum LinkEventKind
{
    Up,
    Down,
    Message,
    Payload,

    /// <summary>A payload of another epoch that the present one's rules do not allow.</summary>
    Unopened,
    Malformed,
}

/// <summary>Network to consensus. A payload comes already parsed and hashed.</summary>
internal readonly record struct LinkEvent(
    LinkEventKind Kind, ValidatorId Peer, PooledBuffer Body = default, Slot Slot = default, PayloadInfo Payload = default,
    long Epoch = 0);

/// <summary>To the network: one frame, shared between its recipients.</summary>
internal readonly record struct Outgoing(ValidatorSet Recipients, PooledBuffer Frame);

/// <summary>Between consensus and signatures: a check, or else a statement with the key to sign it, and then its share.</summary>
internal readonly record struct SignatureWork(
    Committee Committee, Share Share, SignatureCheck? Check = null, SecretKey? Key = null);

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

/// <summary>One network loop, the peers whose links it runs, and its rings.</summary>
internal sealed class NetworkRings(EventLoop loop, EventLoop consensus)
{
    public EventLoop Loop => loop;

    /// <summary>Their seats. It changes only while no loop runs.</summary>
    public ValidatorSet Peers { get; set; }

    public Mailbox<LinkEvent> Events { get; } = new(16 * 1024, consensus.Wake);

    public Mailbox<Outgoing> Outgoing { get; } = new(8 * 1024, loop.Wake);

    public Mailbox<Outgoing> OutgoingFromDisk { get; } = new(1024, loop.Wake);
}

/// <summary>One signature loop, and its rings.</summary>
internal sealed class SignatureRings(EventLoop loop, EventLoop consensus)
{
    public EventLoop Loop => loop;

    public Mailbox<SignatureWork> Requests { get; } = new(2 * 1024, loop.Wake);

    public Mailbox<SignatureWork> Results { get; } = new(2 * 1024, consensus.Wake);

    /// <summary>Requests whose results consensus has not taken. Only consensus uses it.</summary>
    public int Open { get; set; }
}

/// <summary>The loops of one validator, and the rings between the roles.</summary>
internal sealed class Wiring : IDisposable
{
    private long _queuedBytes;
    private long _inboundBytes;
    private long _openChunks;

    public Wiring(NodeSettings settings, int members, Action<Exception> onFailure)
    {
        IReadOnlyList<int> cores = settings.Cores;
        bool spreads = cores.Count > 4 && Transports.CanSpread(settings.Transport, members);
        Layout = LoopLayout.For(cores.Count, spreads ? members - 1 : 1);
        Loops = [.. Enumerable.Range(0, Layout.Count)
            .Select(index => new EventLoop($"loop-{index}", cores.Count > 0 ? cores[index] : null, settings.Spins, onFailure))];
        Heartbeats = [.. Loops.Select(_ => new Heartbeat())];
        (Consensus, Ingress) = (Loops[Layout.Consensus], Loops[Layout.Ingress]);
        Network = [.. Layout.Network.Select(loop => new NetworkRings(Loops[loop], Consensus))];
        Signatures = [.. Layout.Signatures.Select(loop => new SignatureRings(Loops[loop], Consensus))];
        Packer = Layout.Packing is int packing ? new Packer(Pool, Loops[packing]) : null;
        Chunks = new(16 * 1024, Consensus.Wake);
        Receipts = new(16 * 1024, Ingress.Wake);
        QueueLimitBytes = settings.QueueBytes;
    }

    public LoopLayout Layout { get; }

    public IReadOnlyList<EventLoop> Loops { get; }

    /// <summary>One for each loop.</summary>
    public Heartbeat[] Heartbeats { get; }

    public NetworkRings[] Network { get; }

    public EventLoop Consensus { get; }

    public SignatureRings[] Signatures { get; }

    public EventLoop Ingress { get; }

    public BufferPool Pool { get; } = new();

    public Packer? Packer { get; }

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

    /// <summary>Set by consensus while it is no member, or has approved a committee without itself.</summary>
    public bool IsOutside { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>What clients are told while the validator is unfit, and else null. It is judged off the loops.</summary>
    public string? Unfitness { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); } =
        "this validator is starting";

    /// <summary>Set once the validator has been told to stop, and only finishes what it has taken.</summary>
    public bool IsDraining { get => Volatile.Read(ref field); set => Volatile.Write(ref field, value); }

    /// <summary>The chunks that have been taken and have no receipts yet. Ingress adds, and consensus takes away.</summary>
    public long OpenChunks => Volatile.Read(ref _openChunks);

    /// <summary>Whether peers must wait, because what they have sent is not being taken fast enough.</summary>
    public bool IsCongested => IsLogBehind || InboundMessages > 4096 || Volatile.Read(ref _inboundBytes) > 32 << 20;

    public int InboundMessages
    {
        get
        {
            int count = 0;
            foreach (NetworkRings rings in Network)
                count += rings.Events.Count;
            return count;
        }
    }

    /// <summary>For consensus. The frame is then the network's to release.</summary>
    public void Send(in ValidatorSet recipients, PooledBuffer frame)
    {
        foreach (NetworkRings rings in Network)
        {
            if ((recipients & rings.Peers) is { IsEmpty: false } theirs)
                rings.Outgoing.Post(new Outgoing(theirs, frame.Share()));
        }
        frame.Release();
    }

    public NetworkRings NetworkOf(ValidatorId peer) => Network.First(rings => rings.Peers.Contains(peer));

    public void AddQueuedBytes(long bytes) => Interlocked.Add(ref _queuedBytes, bytes);

    public void AddOpenChunks(int count) => Interlocked.Add(ref _openChunks, count);

    public void AddInboundBytes(long bytes) => Interlocked.Add(ref _inboundBytes, bytes);

    /// <summary>For an event that has been dealt with.</summary>
    public void Release(in LinkEvent link)
    {
        if (link.Body.IsNone)
            return;
        AddInboundBytes(-link.Body.Length);
        link.Body.Release();
    }

    public void Dispose()
    {
        foreach (EventLoop loop in Loops)
            loop.Dispose();
        Packer?.Dispose();
        Pool.Dispose();
    }
}
