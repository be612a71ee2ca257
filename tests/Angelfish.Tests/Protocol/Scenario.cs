namespace Angelfish.Tests;

/// <summary>Short words for driving a virtual cluster.</summary>
internal static class Scenario
{
    public static TimeSpan Seconds(double seconds) => TimeSpan.FromSeconds(seconds);

    public static TimeSpan Milliseconds(double milliseconds) => TimeSpan.FromMilliseconds(milliseconds);

    public static long[] Equal(int count) => [.. Enumerable.Repeat(1L, count)];

    public static VirtualCluster Started(ClusterOptions options, params int[] down)
    {
        var cluster = new VirtualCluster(options);
        foreach (var validator in cluster.Validators.Where(validator => !down.Contains(validator.Id.Value)))
            validator.Start();
        return cluster;
    }

    public static IEnumerable<VirtualValidator> Live(this VirtualCluster cluster) =>
        cluster.Validators.Where(validator => validator.Replica is not null);

    public static VirtualValidator Leader(this VirtualCluster cluster, long round, int index = 0) =>
        cluster.Validators[new Schedule(cluster.Committee).Leader(new Round(round), index).Value];

    public static void Run(this VirtualCluster cluster, TimeSpan duration) => cluster.Time.RunUntil(() => false, duration);

    public static void RunUntil(this VirtualCluster cluster, Func<bool> condition, double seconds = 60) =>
        Assert.True(cluster.Time.RunUntil(condition, Seconds(seconds)), $"seed {cluster.Options.Seed}: {cluster.Describe()}");

    /// <summary>Gives each of the validators, or each live one, a transaction every 10 ms.</summary>
    public static List<long> Load(this VirtualCluster cluster, double seconds, params VirtualValidator[] validators)
    {
        List<long> transactions = [];
        for (int tick = 0; tick < seconds * 100; tick++)
        {
            transactions.AddRange((validators.Length > 0 ? validators : cluster.Live()).Select(validator => validator.Submit()));
            cluster.Run(Milliseconds(10));
        }
        return transactions;
    }

    /// <summary>Runs until every live validator has output the transactions. The invariants see to order and repeats.</summary>
    public static void AssertOrdered(this VirtualCluster cluster, IEnumerable<long> transactions, double seconds = 60)
    {
        var missing = transactions.ToHashSet();
        int needed = 0;
        cluster.RunUntil(
            () =>
            {
                while (missing.Count > 0 && needed < cluster.Invariants.Log.Count)
                    missing.ExceptWith(cluster.Invariants.Log[needed++].Transactions);
                return missing.Count == 0 && cluster.Live().All(validator => validator.Commits.Count >= needed);
            },
            seconds);
    }

    public static Statement? Said(this VirtualCluster cluster, Envelope envelope) =>
        envelope.Kind == MessageKind.Share && Share.TryRead(envelope.Message, cluster.Committee, out var share) ? share.Statement : null;

    public static Certificate CertificateIn(this VirtualCluster cluster, Envelope envelope)
    {
        var certificate = new Certificate(cluster.Committee);
        return certificate.TryRead(envelope.Message) ? certificate : null;
    }

    public static List<Statement> Promises(this VirtualCluster cluster, VirtualValidator validator) =>
    [
        .. validator.Log.Records.Where(record => record.Kind == RecordKind.Promise).Select(record =>
        {
            var reader = new WireReader(record.Bytes);
            return Statement.Read(ref reader, cluster.Committee);
        }),
    ];

    public static List<byte[]> Proposals(this VirtualValidator validator) =>
        [.. validator.Log.Records.Where(record => record.Kind == RecordKind.Proposal).Select(record => record.Bytes[ProposalRecord.Bytes..])];

    private static string Describe(this VirtualCluster cluster) => string.Join("; ", cluster.Live().Select(validator =>
        $"{validator.Id} in round {validator.Replica.Round} at {validator.Replica.Position} with {validator.Commits.Count} commits"));
}
