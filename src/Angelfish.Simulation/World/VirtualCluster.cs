namespace Angelfish.Simulation;

internal delegate TimeSpan LinkDelay(ValidatorId sender, ValidatorId recipient, Random random);

internal sealed record ClusterOptions
{
    public int Seed { get; init; }

    public IReadOnlyList<long> Stakes { get; init; } = [1, 1, 1, 1];

    public IReadOnlyList<int> MayNotLead { get; init; } = [];

    /// <summary>How many more machines there are, which may join later.</summary>
    public int Spares { get; init; }

    public CommitteeRules Rules { get; init; } = new();

    /// <summary>Each validator's settings, by its id.</summary>
    public Func<int, ReplicaSettings> Settings { get; init; } = _ => new ReplicaSettings();

    public LinkDelay Delay { get; init; } = (_, _, _) => TimeSpan.FromMilliseconds(10);

    /// <summary>Arrivals are rounded up to a multiple of this. A coarser tick runs faster.</summary>
    public TimeSpan Tick { get; init; } = TimeSpan.FromTicks(1);

    /// <summary>With these, work takes the time that it would on a machine.</summary>
    public MachineCosts? Costs { get; init; }

    /// <summary>Without costs, a flush, a signature and a verification each take a random time up to this.</summary>
    public TimeSpan MaxWork { get; init; }

    /// <summary>
    /// What a round costs a member that is a quorum alone. It waits for no message, so its rounds could else take no time.
    /// </summary>
    public TimeSpan LoneRound { get; init; }

    /// <summary>A transaction's size in a payload, its length prefix included.</summary>
    public int TransactionBytes { get; init; } = 12;

    public bool UsesRealSignatures { get; init; }

    public int RecordsPerSnapshot { get; init; } = int.MaxValue;
}

/// <summary>
/// The production state machine for each member, on a network and a clock that one seed decides. The cluster is also the first
/// epoch. Each later one is a view of it with its own committee and ids, so that checks and adversaries need know of one only.
/// </summary>
internal sealed class VirtualCluster
{
    private readonly Dictionary<Slot, byte[]> _headers = [];
    private readonly List<VirtualCluster> _epochs;
    private readonly Dictionary<Digest, PublicKey[]> _publicKeys = [];
    private readonly ValidatorId[] _ids = [];
    private int _sources;

    public VirtualCluster(ClusterOptions options)
    {
        (Options, Root, _epochs) = (options, this, [this]);
        (Random, Time, Agreement) = (new Random(options.Seed), new VirtualTime(), new AgreementCheck());
        Member[] members = [.. options.Stakes.Select((stake, id) => MemberOf(id, stake, !options.MayNotLead.Contains(id)))];
        Committee = new Committee(members, options.Rules with { ScheduleSeed = Digest.Of(BitConverter.GetBytes(options.Seed)) });
        Schedule = new Schedule(Committee);
        Network = new VirtualNetwork(this);
        Observers = [Agreement];
        Machines = [.. Enumerable.Range(0, members.Length + options.Spares).Select(id => new VirtualValidator(this, new(id)))];
        Validators = Machines[..members.Length];
    }

    private VirtualCluster(VirtualCluster root, Committee committee)
    {
        (Options, Root, _epochs, Machines) = (root.Options, root, root._epochs, root.Machines);
        (Random, Time, Agreement, Network) = (root.Random, root.Time, root.Agreement, root.Network);
        (Committee, Schedule) = (committee, new Schedule(committee));
        Validators = [.. committee.Members.Select((member, id) => new VirtualValidator(this, new(id), MachineOf(member)))];
        _ids = [.. Machines.Select(
            machine => Array.Find(Validators, seat => seat.Body == machine)?.Id ?? new(committee.Size + machine.Id.Value))];
        foreach (VirtualValidator seat in Validators)
            seat.Adversary = seat.Body.Adversary?.Again(this, seat);
        Observers = [Agreement, new PromiseCheck(this), new BoundsCheck(this)];
        foreach (VirtualValidator seat in Validators)
            Observers.ForEach(observer => observer.OnStarting(seat));
    }

    public ClusterOptions Options { get; }

    public VirtualCluster Root { get; }

    /// <summary>Those that any validator has begun.</summary>
    public IReadOnlyList<VirtualCluster> Epochs => _epochs;

    public Random Random { get; }

    public VirtualTime Time { get; }

    public Committee Committee { get; }

    public Schedule Schedule { get; }

    public VirtualNetwork Network { get; }

    public AgreementCheck Agreement { get; }

    public List<Observer> Observers { get; }

    /// <summary>The members of this epoch.</summary>
    public VirtualValidator[] Validators { get; }

    /// <summary>The members of the first epoch, and then the spares. The network knows them by these indexes.</summary>
    public VirtualValidator[] Machines { get; }

    /// <param name="keyNumber">Another number gives the same machine another signing key.</param>
    public static Member MemberOf(int machine, long stake = 1, bool mayLead = true, byte keyNumber = 0) =>
        new(stake, mayLead, keyNumber == 0 ? [(byte)machine] : [(byte)machine, keyNumber], [(byte)machine]);

    public VirtualValidator MachineOf(Member member) => Machines[member.LinkKey[0]];

    /// <summary>Its index if it is a member of this epoch, and else an id past theirs.</summary>
    public ValidatorId IdOf(ValidatorId machine) => Root == this ? machine : _ids[machine.Value];

    public ValidatorId MachineAt(ValidatorId id) =>
        Root == this ? id : id.Value < Committee.Size ? Validators[id.Value].Body.Id : new(id.Value - Committee.Size);

    /// <summary>The view of the epoch that a validator begins. All must begin the same one, after the same commit.</summary>
    public VirtualCluster EpochOf(Committee committee)
    {
        if (committee.Epoch == _epochs.Count)
            _epochs.Add(new VirtualCluster(Root, committee));
        VirtualCluster epoch = _epochs[(int)committee.Epoch];
        return epoch.Committee.EpochId == committee.EpochId && epoch.Committee.Base == committee.Base
            ? epoch
            : throw new InvariantException($"forked: validators have begun epoch {committee.Epoch} in two ways");
    }

    /// <summary>Sends what no replica has made, in a Byzantine member's name and in this epoch.</summary>
    public void Inject(ValidatorId sender, ValidatorId recipient, byte[] message, TimeSpan? delay = null) =>
        Network.Inject(MachineAt(sender), MachineAt(recipient), message, delay, Committee.Epoch);

    public TransactionSource NewSource() => new(Root._sources++, Time);

    public ISigner SignerOf(ValidatorId id) => SignerOf(Committee, id);

    /// <summary>For one who is no member, it only verifies.</summary>
    public ISigner SignerOf(Committee committee, ValidatorId id)
    {
        if (!Options.UsesRealSignatures)
            return new IdealSigner(committee, id);
        static SecretKey KeyOf(Member member) => SecretKey.FromSeed(Digest.Of(member.SigningKey));
        if (!Root._publicKeys.TryGetValue(committee.EpochId, out PublicKey[]? keys))
            Root._publicKeys[committee.EpochId] = keys = [.. committee.Members.Select(member => KeyOf(member).PublicKey)];
        return new RealSigner(
            new BlsSignatures(committee.EpochId, keys, id.Value < committee.Size ? KeyOf(committee.Members[id.Value]) : null));
    }

    /// <summary>The first header that anyone has logged for the slot.</summary>
    public byte[]? HeaderOf(Slot slot) => _headers.GetValueOrDefault(slot);

    /// <summary>All logs hold the same headers, and share one copy of each to save memory.</summary>
    public byte[] Intern(Header header)
    {
        if (!_headers.TryGetValue(header.Slot, out byte[]? first))
            return _headers[header.Slot] = header.Message.ToArray();
        return header.Message.SequenceEqual(first) ? first : header.Message.ToArray();
    }
}
