namespace Angelfish.Simulation;

/// <summary>
/// One process of a validator on virtual time: it starts, takes events, steps and crashes. With a <paramref name="body"/> it is
/// only that process's seat in a later epoch, as checks and adversaries see it.
/// </summary>
internal sealed class VirtualValidator(VirtualCluster cluster, ValidatorId id, VirtualValidator? body = null)
{
    private VirtualHost? _host;
    private TimeSpan _wakeAt;
    private TimeSpan _busyUntil;
    private bool _needsStep;

    /// <summary>While the log has no more than this many records, it does not say yet that it must be recovered.</summary>
    private int _recoversUpTo = -1;

    public ValidatorId Id => id;

    public VirtualValidator Body => body ?? this;

    public VirtualLog Log { get; } = body?.Log ?? new();

    public ISigner Signer { get; } = cluster.SignerOf(id);

    public Machine? Machine { get; } = cluster.Options.Costs is MachineCosts costs ? new Machine(costs, cluster.Time) : null;

    /// <summary>What waits here is lost in a crash.</summary>
    public TransactionSource Source { get; private set; } = cluster.NewSource();

    /// <summary>Null while the validator is down.</summary>
    public Participant? Participant { get; private set; }

    /// <summary>That of the epoch which it runs. Null while the validator is down.</summary>
    public Replica? Replica => Body.Participant?.Replica;

    /// <summary>The one that it shows to its peers: that of the last epoch which it has run as a member.</summary>
    public byte[] LinkKey { get; private set; } = [(byte)id.Value];

    /// <summary>What its operator has given it. It outlasts a crash.</summary>
    public Committee? Prepared { get; private set; }

    /// <summary>Changes with each start and crash, so that events for an earlier process are lost.</summary>
    public int Life { get; private set; }

    /// <summary>The last commit that this process has output.</summary>
    public long CommitIndex => _host?.CommitIndex ?? 0;

    /// <summary>Whether every transaction that it was given, or has proposed in an earlier life, has been output here.</summary>
    public bool IsSettled => _host is { HasOpenProposals: false } && Source.Waiting == 0;

    /// <summary>The transactions whose clients it has told that the outcome is unknown, at a change of epoch.</summary>
    public List<TransactionRun> Abandoned { get; } = [];

    /// <summary>By machine, like <see cref="Reports"/> and <see cref="Audience"/>.</summary>
    public TimeSpan[] LastHeard { get; } = new TimeSpan[cluster.Root.Committee.Size + cluster.Options.Spares];

    public HashSet<(ValidatorId Peer, Misbehaviour Misbehaviour)> Reports { get; } = [];

    /// <summary>Makes it Byzantine: nothing that it does is checked, and all that it sends passes through this.</summary>
    public Adversary? Adversary { get; set; }

    /// <summary>A second process with the same key.</summary>
    public VirtualValidator? Twin { get; set; }

    /// <summary>Whom it talks with.</summary>
    public ValidatorSet Audience { get; set; } =
        ValidatorSet.Of(
            Enumerable.Range(0, cluster.Root.Committee.Size + cluster.Options.Spares).Select(id => new ValidatorId(id)));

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
        ReplicaSettings settings = cluster.Options.Settings(id.Value) with { Preallocate = false, GuardsKey = Adversary is null };
        _host = new VirtualHost(cluster, this, settings);
        Participant = _host.Participant;
        Participant.Now = cluster.Time.Now;
        _host.Replay();
        Participant.Prepare(Prepared);
        _wakeAt = TimeSpan.MaxValue;
        Run(participant => participant.Start(recovers: Log.Records.Count <= _recoversUpTo));
        foreach (VirtualValidator peer in cluster.Machines.Where(peer => peer.Id != id && peer.Replica is not null))
        {
            peer.Tell(cluster.Time.Now, _ => peer.Link(this, isNew: true));
            peer.Twin?.Tell(cluster.Time.Now, _ => peer.Twin.Link(this, isNew: true));
            Tell(cluster.Time.Now, _ => Link(peer, isNew: true));
        }
    }

    /// <summary>Loses all that is in memory, and perhaps what was not flushed.</summary>
    public void Crash()
    {
        (Participant, _host, EffectsUntilCrash, _needsStep, Source) = (null, null, null, false, cluster.NewSource());
        Life++;
        Log.Crash(cluster.Random);
        foreach (VirtualValidator peer in cluster.Machines)
            peer.Tell(cluster.Time.Now, _ => peer.Unlink(id));
    }

    /// <summary>It takes no step for that long.</summary>
    public void Freeze(TimeSpan duration) => _busyUntil = cluster.Time.Now + duration;

    /// <summary>Its next start is a recovery. It must be down.</summary>
    public void Recover() => _recoversUpTo = Log.Records.Count;

    /// <summary>Gives it the next committee, running or not, or with null takes that back.</summary>
    public void Prepare(Committee? next)
    {
        Prepared = next;
        Run(participant => participant.Prepare(next));
        Twin?.Prepare(next);
    }

    /// <summary>Gives it the next handover that it lacks from another's log, as an operator would by HTTP or in a file.</summary>
    public void Consult(VirtualValidator other)
    {
        if (Participant is not null && other.Participant?.Lineage.EndOf(Participant.Lineage.Count) is Handover next
            && other.Log.Holds(next))
        {
            Run(participant => participant.Offer(next.Message));
        }
    }

    /// <summary>Each side must have the other in its roster.</summary>
    public bool MayLinkTo(VirtualValidator peer) => _host?.SeatOf(peer.Id) is not null && peer._host?.SeatOf(id) is not null;

    /// <summary>Its roster has changed, so links come and go.</summary>
    public void Relink()
    {
        foreach (VirtualValidator peer in cluster.Machines.Where(peer => peer.Id != id && peer.Replica is not null))
        {
            peer.Tell(cluster.Time.Now, _ => peer.Link(this, isNew: false));
            peer.Twin?.Tell(cluster.Time.Now, _ => peer.Twin.Link(this, isNew: false));
            Tell(cluster.Time.Now, _ => Link(peer, isNew: false));
        }
    }

    /// <summary>A link that was made with another key ends.</summary>
    public void Show(byte[] linkKey)
    {
        (byte[] old, LinkKey) = (LinkKey, linkKey);
        foreach (VirtualValidator peer in cluster.Machines.Where(_ => !old.AsSpan().SequenceEqual(linkKey)))
        {
            peer.Tell(cluster.Time.Now, _ => peer.Unlink(id, old));
            Tell(cluster.Time.Now, _ => Unlink(peer.Id));
        }
    }

    /// <summary>It has left the committee, and refuses what still waits.</summary>
    public void DropWaiting() => Source = cluster.NewSource();

    public long Submit()
    {
        At(cluster.Time.Now, _ => { });
        return Source.Submit();
    }

    /// <summary>
    /// Hands a message to the participant. Returns true for the first since the last <see cref="Step"/>, which must follow.
    /// </summary>
    public bool Receive(ValidatorId sender, byte[] message, long epoch = 0)
    {
        if (Participant is not Participant participant || _host?.SeatOf(sender) is not ValidatorId seat)
            return false;
        participant.Now = LastHeard[sender.Value] = cluster.Time.Now;
        bool isPayload = message[0] == (byte)MessageKind.Payload;
        if (!participant.Replica.Accounts[seat].TryAdmit(cluster.Network.SizeOf(message, epoch), isPayload, participant.Now))
        {
            return Adversary is null && cluster.Machines[sender.Value].Adversary is null
                ? throw new InvariantException(this, $"finds the account of honest validator {sender} overdrawn")
                : false;
        }

        OnReceiving?.Invoke(sender, message);
        if (_host.Seat?.Adversary is Adversary adversary && adversary.Understands(_host.Epoch.IdOf(sender), epoch, message))
            adversary.OnReceiving(_host.Epoch.IdOf(sender), message);
        try
        {
            if (isPayload && PayloadPrefix.TryRead(message, participant.Committee, out PayloadPrefix prefix))
                participant.OnPayload(seat, epoch, prefix.Slot, TransactionRun.Describe(message, prefix), message);
            else
                participant.OnMessage(seat, epoch, message);
        }
        catch (CrashException)
        {
            Crash();
        }

        (bool isFirst, _needsStep) = (!_needsStep, Replica is not null);
        return isFirst;
    }

    public void Step() => Run(null);

    /// <summary>As <see cref="Tell"/>, for the replica of the epoch that it then runs.</summary>
    public void At(TimeSpan time, Action<Replica> action) => Tell(time, participant => action(participant.Replica));

    /// <summary>An event for the process that runs now. It is lost if that one crashes first.</summary>
    public void Tell(TimeSpan time, Action<Participant> action)
    {
        int life = Life;
        cluster.Time.At(time, () =>
        {
            if (Life == life)
                Run(action);
        });
    }

    /// <param name="isNew">A process that has just started has a new link, whatever was there before.</param>
    private void Link(VirtualValidator peer, bool isNew)
    {
        if (Participant is null || _host?.SeatOf(peer.Id) is not ValidatorId seat)
            return;

        // A peer that has crashed meanwhile is about to be reported down.
        bool isUp = MayLinkTo(peer) || (isNew && peer.Participant is null);
        if (isUp && (isNew || !Participant.Linked.Contains(seat)))
            Participant.OnLinkUp(seat);
        else if (!isUp && Participant.Linked.Contains(seat))
            Participant.OnLinkDown(seat);
    }

    private void Unlink(ValidatorId peer, byte[]? linkKey = null)
    {
        if (_host?.SeatOf(peer, linkKey) is ValidatorId seat)
            Participant?.OnLinkDown(seat);
    }

    private void Run(Action<Participant>? action)
    {
        if (Participant is not Participant participant)
            return;
        (participant.Now, _needsStep) = (cluster.Time.Now, false);
        try
        {
            action?.Invoke(participant);
            WakeAt(participant.Now < _busyUntil ? _busyUntil : Work(participant));
            _host?.FlushIfAwaited();
            _host?.Seat?.Adversary?.OnStepped(participant.Replica.Round);
        }
        catch (CrashException)
        {
            Crash();
        }
    }

    private TimeSpan Work(Participant participant)
    {
        (Replica replica, Round before) = (participant.Replica, participant.Replica.Round);
        TimeSpan wakeAt = participant.Step();
        if (replica.Round > before && replica.Parts.Context is { IsMember: true } context
            && context.Committee.IsQuorum(ValidatorSet.Of(context.Self)))
        {
            _busyUntil = participant.Now + (cluster.Options.LoneRound * (replica.Round - before));
        }

        return wakeAt;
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
