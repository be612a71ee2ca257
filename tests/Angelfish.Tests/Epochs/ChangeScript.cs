namespace Angelfish.Tests;

/// <summary>
/// A <see cref="Script"/> with spare machines and operators. Validators go by their machines, whatever their indexes.
/// </summary>
internal sealed class ChangeScript
{
    public static readonly ReplicaSettings Quick = Script.Eager with { Timeout = Script.Milliseconds(200) };

    public static readonly CommitteeRules Rules = Script.Depth(16) with { Version = CommitteeRules.LatestVersion };

    public ChangeScript(int spares = 0, CommitteeRules rules = null, ReplicaSettings settings = null)
        : this(Script.Options(4, settings ?? Quick) with { Spares = spares, Rules = rules ?? Rules, RecordsPerSnapshot = 50 })
    {
    }

    public ChangeScript(ClusterOptions options) => Script = new Script(options);

    public Script Script { get; }

    public VirtualCluster Cluster => Script.Cluster;

    public VirtualValidator[] All => Cluster.Machines;

    public VirtualValidator[] Running => [.. All.Where(each => each.Replica is not null && each.Adversary is null)];

    /// <summary>The committee of the last epoch that anybody has begun.</summary>
    public Committee Latest => Cluster.Epochs[^1].Committee;

    public long Transactions => Script.Log[^1].Record.TotalTransactions;

    public Action<Packet> Network { set => Script.Network = value; }

    public VirtualValidator this[int machine] => All[machine];

    /// <summary>The rounds and files of the headers with a change that a validator has logged.</summary>
    public static List<(Slot Slot, Digest File)> ChangesLoggedBy(VirtualValidator validator) =>
    [
        .. validator.Log.Records.Where(record => record.Kind is RecordKind.Message or RecordKind.Proposal)
            .Select(record => record.Bytes[Records.MessageAt(record.Kind)..])
            .Where(message => message[0] == (byte)MessageKind.Header && !new Header(message).NextCommittee.IsEmpty)
            .Select(message => (new Header(message).Slot, Digest.Of(new Header(message).NextCommittee))),
    ];

    public static bool HasLastCommit(VirtualValidator validator) => validator.Replica.Parts.Context.Successor is not null;

    /// <summary>The file that follows the latest committee, with these machines in this order.</summary>
    public Committee File(params int[] machines) => File(Latest.Rules, machines);

    public Committee File(CommitteeRules rules, params int[] machines) =>
        Latest.Next([.. machines.Select(machine => VirtualCluster.MemberOf(machine))], rules);

    public void Start(params VirtualValidator[] validators) => Script.Start(validators.Length > 0 ? validators : All);

    public void Prepare(Committee file, params VirtualValidator[] validators) =>
        Array.ForEach(validators.Length > 0 ? validators : All, each => each.Prepare(file));

    /// <summary>Prepares the file everywhere, and runs until all its honest members that run have begun it.</summary>
    public void Change(Committee file)
    {
        Prepare(file);
        RunToEpoch(file.Epoch, [.. file.Members.Select(Cluster.MachineOf).Intersect(Running)]);
    }

    public void RunToEpoch(long epoch, params VirtualValidator[] validators) =>
        RunUntil(() => (validators.Length > 0 ? validators : Running).All(each => each.Participant?.Epoch >= epoch));

    /// <summary>Returns how many transactions it has given to those who take them, meanwhile.</summary>
    public int LoadUntil(Func<bool> condition)
    {
        int count = 0;
        for (double end = Script.Now + 30_000; !condition(); Cluster.Time.RunUntil(condition, Script.Milliseconds(10)))
        {
            Assert.True(Script.Now < end, Describe());
            foreach (var validator in Running.Where(each => each.Participant.TakesTransactions))
            {
                validator.Submit();
                count++;
            }
        }

        return count;
    }

    public int Load(double milliseconds)
    {
        double end = Script.Now + milliseconds;
        return LoadUntil(() => Script.Now >= end);
    }

    public void RunUntil(Func<bool> condition)
    {
        if (!Cluster.Time.RunUntil(condition, TimeSpan.FromSeconds(30)))
            Assert.Fail(Describe());
    }

    /// <summary>Runs until the latest committee's members have output all that they were given, and some commits more.</summary>
    public void Settle()
    {
        VirtualValidator[] members = [.. Latest.Members.Select(Cluster.MachineOf).Intersect(Running)];
        RunUntil(() => members.All(each => each.IsSettled));
        long target = members.Max(each => each.CommitIndex) + 3;
        RunUntil(() => members.All(each => each.CommitIndex >= target));
        Assert.All(Running.SelectMany(each => each.Reports), report => Assert.NotNull(All[report.Peer.Value].Adversary));
    }

    private string Describe() => string.Join(
        "; ", Running.Select(each => $"{each.Id} is in epoch {each.Participant.Epoch} with commit {each.CommitIndex}"));
}
