namespace Angelfish.Simulation;

internal sealed record ClusterOptions
{
    public int Seed { get; init; }

    public IReadOnlyList<long> Stakes { get; init; } = [1, 1, 1, 1];

    public IReadOnlyList<int> MayNotLead { get; init; } = [];

    public CommitteeRules Rules { get; init; } = new();

    /// <summary>Each validator's settings, by its id.</summary>
    public Func<int, ReplicaSettings> Settings { get; init; } = _ => new ReplicaSettings();

    public TimeSpan MinDelay { get; init; } = TimeSpan.FromMilliseconds(5);

    public TimeSpan MaxDelay { get; init; } = TimeSpan.FromMilliseconds(15);

    /// <summary>A flush, a signature and a verification each take up to this long.</summary>
    public TimeSpan MaxWork { get; init; } = TimeSpan.FromMilliseconds(1);
}

/// <summary>A message on its way. A filter may change its bytes, delay it, or drop it.</summary>
internal sealed class Envelope(ValidatorId from, ValidatorId to, byte[] message, TimeSpan delay)
{
    public ValidatorId From { get; } = from;

    public ValidatorId To { get; } = to;

    /// <summary>Shared between the recipients: replace it, never write to it.</summary>
    public byte[] Message { get; set; } = message;

    public MessageKind Kind => (MessageKind)Message[0];

    public TimeSpan Delay { get; set; } = delay;

    public bool IsDropped { get; set; }
}

/// <summary>The production state machine for each member, on a network and a clock that one seed decides.</summary>
internal sealed class VirtualCluster
{
    private long _lastTransaction;

    public VirtualCluster(ClusterOptions options)
    {
        Options = options;
        Random = new Random(options.Seed);
        Member[] members =
        [
            .. options.Stakes.Select((stake, id) => new Member(stake, !options.MayNotLead.Contains(id), [(byte)id], [(byte)id])),
        ];
        Committee = new Committee(members, options.Rules with { ScheduleSeed = Digest.Of(BitConverter.GetBytes(options.Seed)) });
        Signatures = new IdealSignatures(Committee.ChainId);
        Invariants = new Invariants(Committee);
        Validators = [.. Enumerable.Range(0, members.Length).Select(id => new VirtualValidator(this, new ValidatorId(id)))];
    }

    public ClusterOptions Options { get; }

    public Random Random { get; }

    public VirtualTime Time { get; } = new();

    public Committee Committee { get; }

    public IdealSignatures Signatures { get; }

    public Invariants Invariants { get; }

    public IReadOnlyList<VirtualValidator> Validators { get; }

    /// <summary>Sees each message as it is sent.</summary>
    public Action<Envelope>? Filter { get; set; }

    /// <summary>Whether anything at all, keep-alives too, gets from one validator to another.</summary>
    public Func<ValidatorId, ValidatorId, bool> CanReach { get; set; } = (_, _) => true;

    public long NewTransaction() => ++_lastTransaction;

    public TimeSpan Between(TimeSpan least, TimeSpan most) => new(Random.NextInt64(least.Ticks, most.Ticks + 1));

    public void Transmit(ValidatorId from, ValidatorId to, byte[] message)
    {
        var envelope = new Envelope(from, to, message, Between(Options.MinDelay, Options.MaxDelay)) { IsDropped = !CanReach(from, to) };
        Filter?.Invoke(envelope);
        if (!envelope.IsDropped)
            Validators[to.Value].Receive(envelope);
    }
}
