namespace Angelfish.Simulation;

/// <summary>Hosts one replica on virtual time: its log, its signatures, its transactions and its output.</summary>
internal sealed class VirtualValidator(VirtualCluster cluster, ValidatorId id) : IReplicaHost
{
    private readonly Queue<long> _waiting = new();
    private readonly List<VirtualCommit> _commits = [];
    private readonly TimeSpan[] _lastHeard = new TimeSpan[cluster.Committee.Size];
    private TimeSpan _wakeAt;
    private bool _isFlushing;

    public ValidatorId Id => id;

    /// <summary>Null while the validator is down.</summary>
    public Replica? Replica { get; private set; }

    public VirtualLog Log { get; } = new();

    public IReadOnlyList<VirtualCommit> Commits => _commits;

    public HashSet<(ValidatorId Peer, Misbehaviour Misbehaviour)> Reports { get; } = [];

    /// <summary>How many times as long as others' its flushes take.</summary>
    public int DiskSlowness { get; set; } = 1;

    public int NextPayloadBytes => _waiting.Count > 0 ? VirtualPayloads.TransactionBytes : 0;

    public void Start()
    {
        ReplicaSettings settings = cluster.Options.Settings(id.Value) with { Preallocate = false };
        Replica replica = Replica = new Replica(cluster.Committee, id, settings, this) { Now = cluster.Time.Now };
        foreach ((int index, (RecordKind kind, byte[] bytes)) in Log.Records.Index())
            replica.Replay(kind, bytes, new LogPosition(index + 1));
        cluster.Invariants.OnRestarted(id, replica.Round);
        (_wakeAt, _isFlushing) = (TimeSpan.MaxValue, false);
        Run(_ => replica.Start());
        foreach (VirtualValidator peer in cluster.Validators.Where(peer => peer != this && peer.Replica is not null))
        {
            peer.After(TimeSpan.Zero, other => other.OnLinkUp(id));
            After(TimeSpan.Zero, _ => replica.OnLinkUp(peer.Id));
        }
    }

    /// <summary>Loses all that is in memory, and perhaps what was not flushed.</summary>
    public void Crash()
    {
        Replica = null;
        Log.Crash(cluster.Random);
        _waiting.Clear();
        _commits.Clear();
        foreach (VirtualValidator peer in cluster.Validators)
            peer.After(TimeSpan.Zero, other => other.OnLinkDown(id));
    }

    public long Submit()
    {
        long transaction = cluster.NewTransaction();
        _waiting.Enqueue(transaction);
        After(TimeSpan.Zero, _ => { });
        return transaction;
    }

    public void Receive(Envelope envelope) => After(envelope.Delay, replica =>
    {
        _lastHeard[envelope.From.Value] = cluster.Time.Now;
        if (PayloadPrefix.TryRead(envelope.Message, cluster.Committee, out PayloadPrefix prefix))
            replica.OnPayload(envelope.From, prefix.Slot, VirtualPayloads.Describe(envelope.Message), envelope.Message);
        else
            replica.OnMessage(envelope.From, envelope.Message);
    });

    public StoredPayload SealPayload(Slot slot, int maxBytes)
    {
        int count = Math.Min(_waiting.Count, maxBytes / VirtualPayloads.TransactionBytes);
        byte[] message = VirtualPayloads.Write(slot, [.. Enumerable.Range(0, count).Select(_ => _waiting.Dequeue())]);
        PayloadInfo info = VirtualPayloads.Describe(message);
        return new StoredPayload(info, Log.Append(RecordKind.Payload, info.Write(new WireWriter(PayloadInfo.Bytes)).Written, message));
    }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        var reader = new WireReader(head);
        if (kind == RecordKind.Promise && Replica is not null)
            cluster.Invariants.OnPromised(id, Statement.Read(ref reader, cluster.Committee), Replica.Floor);
        return Log.Append(kind, head, tail);
    }

    public void Sign(in Statement statement)
    {
        var share = new Share(statement, cluster.Signatures.Sign(id, statement));
        After(Work(), replica => replica.OnSigned(share));
    }

    public void Check(SignatureCheck check)
    {
        cluster.Signatures.Answer(check);
        After(Work(), replica => replica.OnChecked(check));
    }

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message)
    {
        byte[] bytes = message.ToArray();
        cluster.Invariants.OnSent(id, bytes);
        foreach (ValidatorId recipient in recipients)
            cluster.Transmit(id, recipient, bytes);
    }

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot)
    {
        byte[] message = Log.MessageAt(record);
        if (message[0] == (byte)MessageKind.Payload)
            PayloadPrefix.WriteSlot(message, slot);
        Send(recipients, message);
    }

    public void SendOrdered(ValidatorId recipient, long commitIndex, Slot slot)
    {
        foreach (OutputPayload payload in _commits.ElementAtOrDefault((int)commitIndex - 1)?.Payloads ?? [])
        {
            if (payload.Slot == slot)
                SendStored(ValidatorSet.Of(recipient), payload.At, slot);
        }
    }

    public void Output(ReadOnlySpan<byte> record, LogPosition at)
    {
        if (at.Value >= Log.DurableEnd.Value)
            throw new InvariantException($"validator {id} output a commit before it was durable");
        var reader = new WireReader(record);
        List<OutputPayload> payloads = [];
        OutputRecord output = OutputRecord.Read(ref reader, payloads);
        var commit = new VirtualCommit(output, payloads, [.. payloads.SelectMany(payload => VirtualPayloads.Read(Log.MessageAt(payload.At)))]);
        _commits.Add(commit);
        cluster.Invariants.OnOutput(id, commit);
    }

    /// <summary>A peer that is up and can reach us keeps its link alive.</summary>
    public TimeSpan LastHeard(ValidatorId peer)
    {
        if (cluster.Validators[peer.Value].Replica is not null && cluster.CanReach(peer, id))
            _lastHeard[peer.Value] = cluster.Time.Now;
        return _lastHeard[peer.Value];
    }

    public void Report(ValidatorId peer, Misbehaviour misbehaviour) => Reports.Add((peer, misbehaviour));

    private TimeSpan Work() => cluster.Between(TimeSpan.Zero, cluster.Options.MaxWork);

    /// <summary>An event for the replica that runs now. It is lost if that one crashes first.</summary>
    private void After(TimeSpan delay, Action<Replica> action)
    {
        if (Replica is not Replica replica)
            return;
        cluster.Time.After(delay, () =>
        {
            if (Replica == replica)
                Run(action);
        });
    }

    private void Run(Action<Replica> action)
    {
        Replica replica = Replica ?? throw new InvalidOperationException("The validator is down.");
        TimeSpan now = replica.Now = cluster.Time.Now;
        action(replica);
        TimeSpan wakeAt = replica.Step();
        if (wakeAt < _wakeAt || _wakeAt <= now)
        {
            _wakeAt = wakeAt;
            if (wakeAt != TimeSpan.MaxValue)
                cluster.Time.At(wakeAt, () => Wake(replica, wakeAt));
        }
        if (replica.AwaitsFlush && !_isFlushing)
            Flush();
    }

    private void Wake(Replica replica, TimeSpan wakeAt)
    {
        if (Replica == replica && _wakeAt == wakeAt)
            Run(_ => { });
    }

    private void Flush()
    {
        LogPosition end = Log.End;
        _isFlushing = true;
        After(DiskSlowness * Work(), replica =>
        {
            (Log.DurableEnd, _isFlushing) = (end, false);
            replica.OnFlushed(end);
        });
    }
}
