namespace Angelfish.Simulation;

/// <summary>One process of a validator on virtual time: it starts, takes events, steps and crashes.</summary>
internal sealed class VirtualValidator(VirtualCluster cluster, ValidatorId id)
{
    private VirtualHost? _host;
    private TimeSpan _wakeAt;
    private bool _needsStep;

    /// <summary>While the log has no more than this many records, it does not say yet that it must be recovered.</summary>
    private int _recoversUpTo = -1;

    public ValidatorId Id => id;

    public VirtualLog Log { get; } = new();

    public ISigner Signer { get; } = cluster.SignerOf(id);

    public Machine? Machine { get; } = cluster.Options.Costs is MachineCosts costs ? new Machine(costs, cluster.Time) : null;

    /// <summary>What waits here is lost in a crash.</summary>
    public TransactionSource Source { get; private set; } = cluster.NewSource();

    /// <summary>Null while the validator is down.</summary>
    public Replica? Replica { get; private set; }

    /// <summary>Changes with each start and crash, so that events for an earlier process are lost.</summary>
    public int Life { get; private set; }

    /// <summary>The last commit that this process has output.</summary>
    public long CommitIndex => _host?.CommitIndex ?? 0;

    /// <summary>Whether every transaction that it was given, or has proposed in an earlier life, has been output here.</summary>
    public bool IsSettled => _host is { HasOpenProposals: false } && Source.Waiting == 0;

    public TimeSpan[] LastHeard { get; } = new TimeSpan[cluster.Committee.Size];

    public HashSet<(ValidatorId Peer, Misbehaviour Misbehaviour)> Reports { get; } = [];

    /// <summary>Makes it Byzantine: nothing that it does is checked, and all that it sends passes through this.</summary>
    public Adversary? Adversary { get; set; }

    /// <summary>A second process with the same key.</summary>
    public VirtualValidator? Twin { get; set; }

    /// <summary>Whom it talks with.</summary>
    public ValidatorSet Audience { get; set; } = cluster.Committee.Everyone;

    /// <summary>Added to each flush.</summary>
    public TimeSpan DiskDelay { get; set; }

    /// <summary>If set, it crashes in place of the effect after this many more.</summary>
    public int? EffectsUntilCrash { get; set; }

    /// <summary>Whether it keeps no more of its log than it must.</summary>
    public bool Prunes { get; set; }

    /// <summary>Sees each message just before the replica does.</summary>
    public Action<ValidatorId, byte[]>? OnReceiving { get; set; }

    public static ValidatorSet SetOf(IEnumerable<VirtualValidator> validators) =>
        ValidatorSet.Of(validators.Select(each => each.Id));

    public void Start()
    {
        Life++;
        _host = new VirtualHost(cluster, this);
        ReplicaSettings settings = cluster.Options.Settings(id.Value) with { Preallocate = false, GuardsKey = Adversary is null };
        Replica = new Replica(cluster.Committee, id, settings, _host);
        Replica.Now = cluster.Time.Now;
        _host.Replay(Replica);
        _wakeAt = TimeSpan.MaxValue;
        Run(replica => replica.Start(recovers: Log.Records.Count <= _recoversUpTo));
        foreach (VirtualValidator peer in cluster.Validators.Where(peer => peer.Id != id && peer.Replica is not null))
        {
            peer.At(cluster.Time.Now, replica => replica.OnLinkUp(id));
            peer.Twin?.At(cluster.Time.Now, replica => replica.OnLinkUp(id));
            At(cluster.Time.Now, replica => replica.OnLinkUp(peer.Id));
        }
    }

    /// <summary>Loses all that is in memory, and perhaps what was not flushed.</summary>
    public void Crash()
    {
        (Replica, _host, EffectsUntilCrash, _needsStep, Source) = (null, null, null, false, cluster.NewSource());
        Life++;
        Log.Crash(cluster.Random);
        foreach (VirtualValidator peer in cluster.Validators)
            peer.At(cluster.Time.Now, replica => replica.OnLinkDown(id));
    }

    /// <summary>Its next start is a recovery. It must be down.</summary>
    public void Recover() => _recoversUpTo = Log.Records.Count;

    public long Submit()
    {
        At(cluster.Time.Now, _ => { });
        return Source.Submit();
    }

    /// <summary>
    /// Hands a message to the replica. Returns true for the first since the last <see cref="Step"/>, which must follow.
    /// </summary>
    public bool Receive(ValidatorId sender, byte[] message)
    {
        if (Replica is not Replica replica)
            return false;
        replica.Now = LastHeard[sender.Value] = cluster.Time.Now;
        bool isPayload = message[0] == (byte)MessageKind.Payload;
        if (!replica.Accounts[sender].TryAdmit(cluster.Network.SizeOf(message), isPayload, replica.Now))
        {
            return Adversary is null && cluster.Validators[sender.Value].Adversary is null
                ? throw new InvariantException(this, $"finds the account of honest validator {sender} overdrawn")
                : false;
        }

        OnReceiving?.Invoke(sender, message);
        Adversary?.OnReceiving(sender, message);
        try
        {
            if (isPayload && PayloadPrefix.TryRead(message, cluster.Committee, out PayloadPrefix prefix))
                replica.OnPayload(sender, prefix.Slot, TransactionRun.Describe(message, prefix), message);
            else
                replica.OnMessage(sender, message);
        }
        catch (CrashException)
        {
            Crash();
        }
        (bool isFirst, _needsStep) = (!_needsStep, Replica is not null);
        return isFirst;
    }

    public void Step() => Run(null);

    /// <summary>An event for the process that runs now. It is lost if that one crashes first.</summary>
    public void At(TimeSpan time, Action<Replica> action)
    {
        int life = Life;
        cluster.Time.At(time, () =>
        {
            if (Life == life)
                Run(action);
        });
    }

    private void Run(Action<Replica>? action)
    {
        if (Replica is not Replica replica)
            return;
        (replica.Now, _needsStep) = (cluster.Time.Now, false);
        try
        {
            action?.Invoke(replica);
            WakeAt(replica.Step());
            _host?.FlushIfAwaited(replica);
            Adversary?.OnStepped(replica.Round);
        }
        catch (CrashException)
        {
            Crash();
        }
    }

    private void WakeAt(TimeSpan time)
    {
        time = Source.NextArrival < time ? Source.NextArrival.Value : time;
        if (time >= _wakeAt && _wakeAt > cluster.Time.Now)
            return;
        _wakeAt = time;
        if (time != TimeSpan.MaxValue)
            ScheduleWake(time, Life);
    }

    private void ScheduleWake(TimeSpan time, int life) => cluster.Time.At(time, () =>
    {
        if (Life == life && _wakeAt == time)
            Step();
    });
}
