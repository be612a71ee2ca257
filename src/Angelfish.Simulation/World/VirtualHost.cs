namespace Angelfish.Simulation;

internal sealed class CrashException : Exception;

/// <summary>Carries out the effects of one virtual process, from its start to its crash.</summary>
internal sealed class VirtualHost(VirtualCluster cluster, VirtualValidator validator, ReplicaSettings settings) : IEpochHost
{
    private static readonly List<Observer> NoObservers = [];

    private readonly VirtualSeats _seats = new(cluster);
    private readonly HashSet<LogPosition> _openProposals = [];
    private readonly HashSet<LogPosition> _unsent = [];
    private readonly int _transactionBytes = cluster.Options.TransactionBytes;
    private readonly List<OutputVertex> _vertices = [];
    private long _parcelNumber = (long)validator.Life << 32;
    private Archive _archive = new(validator.Log, cluster.Committee);
    private bool _hasRoster;
    private bool _isFlushing;
    private TimeSpan _readAt;

    public Participant Participant => field ??= new Participant(cluster.Committee, settings, this);

    /// <summary>The epoch of the last record or effect.</summary>
    public VirtualCluster Epoch { get; private set; } = cluster.Root;

    /// <summary>Its place in that epoch, unless it is a guest there.</summary>
    public VirtualValidator? Seat { get; private set; } = cluster.Validators.ElementAtOrDefault(validator.Id.Value);

    public long CommitIndex { get; private set; }

    public bool HasOpenProposals => _openProposals.Count > 0;

    public int NextPayloadBytes => validator.Source.Waiting > 0 ? _transactionBytes : 0;

    private List<Observer> Observers => validator.Adversary is null && Seat is not null ? Epoch.Observers : NoObservers;

    private VirtualValidator Observed => Seat ?? validator;

    public ValidatorId? SeatOf(ValidatorId machine, byte[]? linkKey = null) => _seats.SeatOf(machine, linkKey);

    public void Replay()
    {
        Observers.ForEach(observer => observer.OnStarting(Observed));
        foreach ((int index, (RecordKind kind, byte[] record)) in validator.Log.Records.Index())
        {
            OnLogged(kind, record, new LogPosition(index + 1));
            if (kind == RecordKind.Output)
                Observe(record);
            else if (kind == RecordKind.Resume)
                SkipTo(OutputRecord.Read(record, []));
            if (index + 1 >= validator.Log.ReplayStart.Value)
                Participant.Replay(kind, record, new LogPosition(index + 1));
        }
    }

    public bool Holds(Member member) => member.LinkKey[0] == validator.Id.Value;

    public void OnRoster(Roster roster)
    {
        if (cluster.EpochOf(roster.Committee) != Epoch)
            throw new InvariantException(validator, $"runs epoch {roster.Committee.Epoch}, which its log does not begin");
        _seats.Update(roster);
        if (Seat is not null)
            validator.Show(roster.Committee.Members[Seat.Id.Value].LinkKey);
        if (_hasRoster)
            validator.Relink();
        _hasRoster = true;
    }

    public void Abandon(LogPosition payload) => validator.Abandoned.Add(RunAt(payload));

    public void FlushIfAwaited()
    {
        Replica replica = Participant.Replica;
        if (validator.Log.End.Value - validator.Log.ReplayStart.Value >= cluster.Options.RecordsPerSnapshot)
            replica.TakeSnapshot();
        if (replica.AwaitsFlush && !_isFlushing)
            Flush(validator.Log.End);
    }

    public StoredPayload SealPayload(Slot slot, int maxBytes)
    {
        StoredPayload payload = Seal(slot, maxBytes, out _);
        _unsent.Add(payload.At);
        return payload;
    }

    public (Label Label, LogPosition At) SendParcel(in ValidatorSet recipients, Slot slot, int maxBytes)
    {
        StoredPayload parcel = Seal(slot, maxBytes, out byte[] message);
        _openProposals.Add(parcel.At);
        Send(recipients, message);
        return (new Label(slot, parcel.Info, _parcelNumber++), parcel.At);
    }

    public void Requeue(LogPosition parcel)
    {
        if (_openProposals.Remove(parcel))
            validator.Source.Requeue(RunAt(parcel));
    }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        CountEffect();
        byte[] record = kind == RecordKind.Message && head[0] == (byte)MessageKind.Header
            ? Epoch.Intern(new Header(head))
            : [.. head, .. tail];
        validator.Machine?.Append(kind == RecordKind.Payload ? PayloadInfo.Read(head).Size : record.Length);
        LogPosition at = validator.Log.Append(kind, record);
        OnLogged(kind, record, at);
        return at;
    }

    public void Sign(in Statement statement)
    {
        CountEffect();
        ISigner signer = Seat?.Signer ?? throw new InvariantException(validator, "signs as a guest");
        (var share, long epoch) = (new Share(statement, signer.Sign(statement)), Epoch.Committee.Epoch);
        validator.Tell(validator.Machine?.Sign() ?? AfterSomeWork(), participant => participant.OnSigned(epoch, share));
    }

    public void Check(SignatureCheck check)
    {
        CountEffect();
        bool isOfOurEpoch = check.Committee.Epoch == Epoch.Committee.Epoch;
        (isOfOurEpoch ? Epoch.Validators[0].Signer : cluster.SignerOf(check.Committee, default)).Answer(check);
        validator.Tell(
            validator.Machine?.Verify(check.Certificate) ?? AfterSomeWork(), participant => participant.OnChecked(check));
    }

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message)
    {
        if (message.IsEmpty)
            return;
        CountEffect();
        byte[] bytes = message.ToArray();
        foreach (Observer observer in Observers)
        {
            observer.OnSent(Observed, bytes);
            observer.OnSentTo(Observed, recipients & Epoch.Committee.Everyone, bytes);
        }

        // A crash may come between the copies of one broadcast too.
        ValidatorSet reached = recipients;
        if (validator.EffectsUntilCrash == 0)
        {
            foreach (ValidatorId recipient in recipients)
                reached -= cluster.Random.Next(2) == 0 ? ValidatorSet.Of(recipient) : default;
        }
        cluster.Network.Send(validator, Epoch, _seats.MachinesAt(reached), bytes);
    }

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot)
    {
        // The state machine must never name a record that is pruned.
        validator.Log.Read(record, out _);
        ReadOnlySpan<byte> message = _archive.Stored(record, slot);
        if (_unsent.Remove(record))
        {
            Send(recipients, message);
            return;
        }

        foreach (ValidatorId recipient in recipients)
            Serve(recipient, message);
    }

    public void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog) =>
        Serve(recipient, _archive.Answer(fetch, CommitIndex));

    public void ReadCommit(long index)
    {
        CountEffect();
        byte[] record = validator.Log.ReadCommit(RecordKind.Commit, index).ToArray();
        _readAt = new TimeSpan(Math.Max(_readAt.Ticks, AfterSomeWork().Ticks));
        validator.Tell(_readAt, participant => participant.OnCommitRead(record));
    }

    public void Output(ReadOnlySpan<byte> record)
    {
        CountEffect();
        OutputRecord.Read(record, _vertices);
        foreach (OutputVertex vertex in _vertices.Where(vertex => vertex.Count > 0))
            validator.Log.Read(vertex.Payload.At, out _);
        Observe(record);
    }

    public void SkipTo(in OutputRecord commit)
    {
        CommitIndex = commit.Index;
        _openProposals.Clear();
    }

    /// <summary>A peer that is up and can reach us keeps its link alive.</summary>
    public TimeSpan LastHeard(ValidatorId seat)
    {
        (VirtualNetwork network, ValidatorId peer) = (cluster.Network, _seats.MachineAt(seat));
        if (network.HasKeepAlives && cluster.Machines[peer.Value].Replica is not null
            && network.CanReach?.Invoke(peer, validator.Id) != false)
        {
            validator.LastHeard[peer.Value] = cluster.Time.Now;
        }

        return validator.LastHeard[peer.Value];
    }

    public TimeSpan RoundTrip(ValidatorId peer) =>
        2 * cluster.Options.Delay(validator.Id, _seats.MachineAt(peer), cluster.Random);

    public void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about) =>
        validator.Reports.Add((peer.Value < Epoch.Committee.Size ? Epoch.MachineAt(peer) : _seats.MachineAt(peer), misbehaviour));

    private TransactionRun RunAt(LogPosition payload) => TransactionRun.Read(validator.Log.Records[(int)payload.Value - 1].Bytes);

    private StoredPayload Seal(Slot slot, int maxBytes, out byte[] message)
    {
        TransactionRun run = validator.Source.Take(maxBytes / _transactionBytes);
        message = run.Write(slot, _transactionBytes, out PayloadInfo info, _parcelNumber);
        validator.Machine?.Seal(info.Size);
        LogPosition at = Append(RecordKind.Payload, info.Write(new WireWriter(PayloadInfo.Bytes)).Written, message);
        return new StoredPayload(info, at);
    }

    /// <summary>What is read from the log waits for room in the peer's account, and is dropped if it is stale by then.</summary>
    private void Serve(ValidatorId peer, ReadOnlySpan<byte> message)
    {
        if (message.IsEmpty || validator.Replica is not Replica replica)
            return;
        ref Debt reads = ref replica.Accounts[peer].Reads;
        (byte[] bytes, TimeSpan wait) = (message.ToArray(), reads.PaidAt - Debt.Burst - cluster.Time.Now);
        if (wait > Prices.LongestRead(cluster.Options.Settings(validator.Id.Value)))
            return;
        reads.Charge(Pace.Transfer(cluster.Network.SizeOf(bytes, Epoch.Committee.Epoch)), cluster.Time.Now);
        VirtualCluster askedIn = Epoch;
        if (wait > TimeSpan.Zero)
            validator.At(cluster.Time.Now + wait, _ => Send(ValidatorSet.Of(peer), askedIn == Epoch ? bytes : []));
        else
            Send(ValidatorSet.Of(peer), bytes);
    }

    private void OnLogged(RecordKind kind, byte[] record, LogPosition at)
    {
        var reader = new WireReader(record);
        if (kind == RecordKind.Proposal && ProposalRecord.Read(ref reader).PayloadAt is { IsNone: false } payload)
            _openProposals.Add(payload);
        if (kind == RecordKind.Abstain)
            _openProposals.Clear();
        if (kind == RecordKind.Snapshot && SnapshotMark.Read(ref reader).Epoch?.Number > Epoch.Committee.Epoch)
            EnterNextEpoch(ref reader);
        foreach (Observer observer in Observers)
            observer.OnLogged(Observed, kind, record, at);
    }

    /// <summary>
    /// It decides for itself which transactions may go unordered, and does not take <see cref="Abandon"/>'s word.
    /// </summary>
    private void EnterNextEpoch(ref WireReader snapshot)
    {
        var lineage = new Lineage(cluster.Committee);
        lineage.Load(ref snapshot);
        if (CommitIndex != lineage[Epoch.Committee.Epoch + 1].Base.Index)
            throw new InvariantException(validator, $"left epoch {Epoch.Committee.Epoch} at commit {CommitIndex}");
        Epoch = cluster.EpochOf(lineage[Epoch.Committee.Epoch + 1]);
        Seat = Epoch.Validators.ElementAtOrDefault(Epoch.IdOf(validator.Id).Value);
        _archive = new Archive(validator.Log, Epoch.Committee);
        int mostBytes = Seat is null ? 0 : Epoch.Committee.Rules.MaxPayloadBytes;
        _openProposals.RemoveWhere(payload => RunAt(payload).Count * _transactionBytes > mostBytes);
        if (Seat is null)
            validator.DropWaiting();
        Observers.ForEach(observer => observer.OnStarting(Observed));
    }

    private void Observe(ReadOnlySpan<byte> record)
    {
        List<OutputVertex> vertices = [];
        OutputRecord output = OutputRecord.Read(record, vertices);
        if (output.Index != ++CommitIndex)
            throw new InvariantException(validator, $"skipped to commit {output.Index}");
        List<TransactionRun> transactions = new(vertices.Count);
        foreach (OutputVertex vertex in vertices)
        {
            transactions.Add(vertex.Count > 0 ? RunAt(vertex.Payload.At) : default);
            _openProposals.Remove(vertex.Payload.At);
        }

        var commit = new VirtualCommit(output, vertices, transactions);
        if (Seat is null && validator.Adversary is null)
            cluster.Agreement.OnOutput(validator, commit);
        foreach (Observer observer in Observers)
            observer.OnOutput(Observed, commit);
    }

    private void CountEffect()
    {
        if (validator.EffectsUntilCrash-- == 0)
            throw new CrashException();
    }

    private TimeSpan AfterSomeWork() =>
        cluster.Time.Now + new TimeSpan(cluster.Random.NextInt64(cluster.Options.MaxWork.Ticks + 1));

    private void Flush(LogPosition end)
    {
        _isFlushing = true;
        validator.Tell((validator.Machine?.Flush() ?? AfterSomeWork()) + validator.DiskDelay, participant =>
        {
            (validator.Log.DurableEnd, _isFlushing) = (end, false);
            participant.OnFlushed(end);
            if (validator.Prunes)
                validator.Log.Prune(_archive);
        });
    }
}
