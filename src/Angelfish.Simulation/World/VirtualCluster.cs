namespace Angelfish.Simulation;

internal delegate TimeSpan LinkDelay(ValidatorId sender, ValidatorId recipient, Random random);

internal sealed record ClusterOptions
{
    public int Seed { get; init; }

    public IReadOnlyList<long> Stakes { get; init; } = [1, 1, 1, 1];

    public IReadOnlyList<int> MayNotLead { get; init; } = [];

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

    /// <summary>A transaction's size in a payload, its length prefix included.</summary>
    public int TransactionBytes { get; init; } = 12;

    public bool UsesRealSignatures { get; init; }

    public int RecordsPerSnapshot { get; init; } = int.MaxValue;
}

/// <summary>The production state machine for each member, on a network and a clock that one seed decides.</summary>
internal sealed class VirtualCluster
{
    private readonly SecretKey[] _keys;
    private readonly Dictionary<Slot, byte[]> _headers = [];
    private int _sources;

    public VirtualCluster(ClusterOptions options)
    {
        Options = options;
        Random = new Random(options.Seed);
        Member[] members = [.. options.Stakes.Select(
            (stake, id) => new Member(stake, !options.MayNotLead.Contains(id), [(byte)id], [(byte)id]))];
        Committee = new Committee(members, options.Rules with { ScheduleSeed = Digest.Of(BitConverter.GetBytes(options.Seed)) });
        Schedule = new Schedule(Committee);
        _keys = options.UsesRealSignatures ? [.. members.Select(member => SecretKey.FromSeed(Digest.Of(member.SigningKey)))] : [];
        Network = new VirtualNetwork(this);
        Observers = [Agreement];
        Validators = [.. Enumerable.Range(0, members.Length).Select(id => new VirtualValidator(this, new ValidatorId(id)))];
    }

    public ClusterOptions Options { get; }

    public Random Random { get; }

    public VirtualTime Time { get; } = new();

    public Committee Committee { get; }

    public Schedule Schedule { get; }

    public VirtualNetwork Network { get; }

    public AgreementCheck Agreement { get; } = new();

    public List<Observer> Observers { get; }

    public VirtualValidator[] Validators { get; }

    public TransactionSource NewSource() => new(_sources++, Time);

    public ISigner SignerOf(ValidatorId id) => Options.UsesRealSignatures
        ? new RealSigner(new BlsSignatures(Committee.ChainId, [.. _keys.Select(key => key.PublicKey)], _keys[id.Value]))
        : new IdealSigner(id);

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
