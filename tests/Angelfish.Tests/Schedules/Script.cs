namespace Angelfish.Tests;

/// <summary>
/// A virtual cluster under a test's control, with every check of the fuzzer on. A message takes 10 ms, work takes no
/// time, leaders do not idle, and nobody times out early, unless the test says otherwise.
/// </summary>
internal sealed class Script
{
    public static readonly ReplicaSettings Eager =
        new() { IdleInterval = default, UnanimityWait = default, ImmediateTimeout = false };

    private readonly Dictionary<int, ReplicaSettings> _settings = [];

    public Script(int size = 4, CommitteeRules rules = null, ReplicaSettings settings = null, params int[] mayNotLead)
        : this(
            Options(size, settings ?? Eager) with { RecordsPerSnapshot = 100, Rules = rules ?? new(), MayNotLead = mayNotLead })
    {
    }

    public Script(ClusterOptions options)
    {
        Cluster = new VirtualCluster(options with { Settings = id => _settings.GetValueOrDefault(id, options.Settings(id)) });
        Cluster.Observers.AddRange([new PromiseCheck(Cluster), new BoundsCheck(Cluster)]);
    }

    public VirtualCluster Cluster { get; }

    public VirtualValidator[] All => Cluster.Validators;

    public IEnumerable<VirtualValidator> Honest =>
        All.Where(validator => validator.Replica is not null && validator.Adversary is null);

    public IReadOnlyList<VirtualCommit> Log => Cluster.Agreement.Log;

    public IEnumerable<Slot> Ordered => Log.SelectMany(commit => commit.Vertices).Select(vertex => vertex.Slot);

    public double Now => Cluster.Time.Now.TotalMilliseconds;

    /// <summary>The main leaders of rounds 1 to 4. With two leaders a round, the fourth is round 1's second.</summary>
    public (VirtualValidator, VirtualValidator, VirtualValidator, VirtualValidator) Leaders =>
        (Leader(1), Leader(2), Leader(3), Leader(4));

    /// <summary>What the network does to each message from now on. Null lets all through.</summary>
    public Action<Packet> Network
    {
        set => Cluster.Network.Filter = value is null ? null : envelope => value(new Packet(Cluster, envelope));
    }

    /// <summary>Equal stakes, and a node's default settings unless others are given.</summary>
    public static ClusterOptions Options(int size = 4, ReplicaSettings settings = null) =>
        new() { Stakes = [.. Enumerable.Repeat(1L, size)], Settings = _ => settings ?? new() };

    /// <summary>The same with the costs of real machines that are 0.25 ms apart.</summary>
    public static ClusterOptions Lan(int size = 4, ReplicaSettings settings = null) =>
        Options(size, settings) with { Costs = new(), Delay = (_, _, _) => Milliseconds(0.25) };

    /// <summary>The links of these validators take next to no time, so they are the first to be asked for anything.</summary>
    public static LinkDelay Quickest(double othersMilliseconds, params int[] ids) => (from, to, _) =>
        Milliseconds(ids.Contains(from.Value) || ids.Contains(to.Value) ? 0.05 : othersMilliseconds);

    public static CommitteeRules Depth(int rounds) => new() { GarbageDepth = rounds, CheckpointInterval = 4 };

    public static TimeSpan Milliseconds(double milliseconds) => TimeSpan.FromMilliseconds(milliseconds);

    public static Slot SlotOf(VirtualValidator author, long round) => new(new Round(round), author.Id);

    public static Statement Vote(long round, int support) => Statement.Vote(new Round(round), support, announces: false);

    public static Statement Timeout(long round) => Statement.Timeout(new Round(round));

    public static List<(ProposalRecord Record, byte[] Header)> Proposals(VirtualValidator validator) =>
    [
        .. validator.Log.Records.Where(record => record.Kind == RecordKind.Proposal).Select(record =>
        {
            var reader = new WireReader(record.Bytes);
            return (ProposalRecord.Read(ref reader), reader.Rest.ToArray());
        }),
    ];

    public static void Restart(VirtualValidator validator)
    {
        validator.Crash();
        validator.Start();
    }

    /// <summary>The worst crash: it keeps no record that was not flushed.</summary>
    public static void RestartWithoutUnflushed(VirtualValidator validator)
    {
        int durable = (int)validator.Log.DurableEnd.Value - 1;
        validator.Crash();
        validator.Log.Restore(durable);
        validator.Start();
    }

    public VirtualValidator Leader(long round) => All[Cluster.Schedule.Leader(new Round(round), 0).Value];

    public void Set(ReplicaSettings settings, params VirtualValidator[] validators) =>
        Array.ForEach(validators, each => _settings[each.Id.Value] = settings);

    /// <summary>The script may now speak in their names. If they are started, they also act as honest ones would.</summary>
    public void Corrupt(params VirtualValidator[] validators) =>
        Array.ForEach(validators, each => each.Adversary = new Puppet(Cluster, each, null));

    /// <summary>The same, and all that its own state machine sends passes through <paramref name="tamper"/>.</summary>
    public void Corrupt(VirtualValidator validator, Action<Packet> tamper) =>
        validator.Adversary = new Puppet(Cluster, validator, tamper);

    public void Start(params VirtualValidator[] validators) =>
        Array.ForEach(validators.Length > 0 ? validators : All, each => each.Start());

    /// <summary>Gives each of the validators 5,000 transactions a second, and starts it.</summary>
    public static void StartLoaded(params VirtualValidator[] validators)
    {
        Array.ForEach(validators, each => each.Source.Rate = 5000);
        Array.ForEach(validators, each => each.Start());
    }

    public void Send(VirtualValidator from, byte[] message, params VirtualValidator[] to) =>
        Array.ForEach(to, each => Cluster.Network.Inject(from.Id, each.Id, message));

    public void Say(VirtualValidator from, Statement statement, params VirtualValidator[] to) =>
        Send(from, from.Adversary.Signed(statement), to);

    /// <summary>Sends a header with its author's echo.</summary>
    public void Propose(VirtualValidator from, byte[] header, params VirtualValidator[] to)
    {
        Send(from, header, to);
        Say(from, from.Adversary.EchoOf(header), to);
    }

    public byte[] CertificateOf(CertificateKind kind, Statement statement, params VirtualValidator[] signers) =>
        CertificateOf(kind, [statement], signers);

    public byte[] CertificateOf(CertificateKind kind, Statement[] statements, params VirtualValidator[] signers)
    {
        var check = new SignatureCheck(Cluster.Committee);
        check.Certificate.Reset(kind);
        foreach (var statement in statements)
        {
            check.Certificate.Add(statement, VirtualValidator.SetOf(signers));
            check.Shares.AddRange(signers.OrderBy(signer => signer.Id.Value).Select(signer => signer.Signer.Sign(statement)));
        }
        signers[0].Signer.Answer(check);
        return check.Certificate.Write(new WireWriter(0)).ToArray();
    }

    public byte[] HeaderOf(
        Slot slot, byte[][] parents, PayloadInfo payload = default, Position? previous = null, params byte[][] proof)
    {
        var domain = new Domain(Cluster.Committee.ChainId);
        Edge[] edges = [.. parents.Select(parent => new Edge(new Header(parent).Slot, domain.DigestOf(new Header(parent))))];
        var header = Header.Write(new WireWriter(0), slot, payload, edges);
        return [.. (previous is Position position ? header.Position(position) : header).Written,
            .. proof.SelectMany(bytes => bytes)];
    }

    /// <summary>A main leader's header that passes over every earlier round, with forged TCs.</summary>
    public byte[] LongHeaderOf(VirtualValidator leader, long round) => HeaderOf(
        SlotOf(leader, round), [], default, default(Position),
        [.. Enumerable.Range(1, (int)round - 1).Select(
            skipped => leader.Adversary.CertificateOf(CertificateKind.Timeout, Timeout(skipped), Cluster.Committee.Everyone))]);

    /// <summary>The rounds from the first to the last in which the validator is not the main leader.</summary>
    public IEnumerable<int> RoundsNotLedBy(VirtualValidator validator, int first, int last) =>
        Enumerable.Range(first, last - first + 1).Where(round => Leader(round) != validator);

    public int NextTurnOf(VirtualValidator leader, int from) =>
        Enumerable.Range(from, 2 * All.Length).First(round => Leader(round) == leader);

    public long TransactionsOrderedOf(VirtualValidator author) =>
        Log.SelectMany(commit => commit.Vertices).Where(vertex => vertex.Slot.Origin == author.Id).Sum(vertex => vertex.Count);

    public List<Statement> Promises(VirtualValidator validator, Tag kind) =>
    [
        .. validator.Log.Records.Where(record => record.Kind == RecordKind.Promise && record.Bytes[0] == (byte)kind)
        .Select(record =>
        {
            var reader = new WireReader(record.Bytes);
            return Statement.Read(ref reader, Cluster.Committee);
        }),
    ];

    public int SupportOf(VirtualValidator validator, long round) =>
        Promises(validator, Tag.Vote).Single(vote => vote.Round.Value == round).Support;

    public void Run(double milliseconds) => Cluster.Time.RunUntil(() => false, Milliseconds(milliseconds));

    public void RunUntil(Func<bool> condition, double seconds = 30) => Assert.True(
        Cluster.Time.RunUntil(condition, TimeSpan.FromSeconds(seconds)),
        string.Join("; ", Honest.Select(each => $"{each.Id} is in round {each.Replica.Round} with commit {each.CommitIndex}")));

    public void RunToRound(long round, params VirtualValidator[] validators) =>
        RunUntil(() => (validators.Length > 0 ? validators : Honest).All(each => each.Replica.Round.Value >= round));

    public void RunToCommit(long index, double seconds = 30) =>
        RunUntil(() => Honest.All(each => each.CommitIndex >= index), seconds);

    /// <summary>Runs until every live honest validator has output all that any of them was given.</summary>
    public void Settle(double seconds = 30)
    {
        RunUntil(() => Honest.All(each => each.IsSettled), seconds);
        RunToCommit(Log.Count);
    }

    /// <summary>Gives each of the validators a transaction every 10 ms, and returns how many in all.</summary>
    public int Load(double milliseconds, params VirtualValidator[] validators)
    {
        for (int tick = 0; tick < milliseconds / 10; tick++)
        {
            Array.ForEach(validators, each => each.Submit());
            Run(10);
        }
        return validators.Length * (int)(milliseconds / 10);
    }

    private sealed class Puppet(VirtualCluster cluster, VirtualValidator self, Action<Packet> tamper) : Adversary(cluster, self)
    {
        public override void Intercept(Envelope envelope) => tamper?.Invoke(new Packet(Cluster, envelope));
    }
}
