namespace Angelfish.Simulation;

/// <summary>Means over the measured time. A latency is null if nothing was committed.</summary>
internal sealed record Measurement(
    double? VertexLatencyMs, double? EndToEndLatencyMs, double TransactionsPerSecond, double? RoundMs, double? BytesPerRound,
    long Commits)
{
    /// <summary>The share of slow validators' votes and vertices that were among the first quorum of their round.</summary>
    public double? SlowShare { get; init; }

    /// <summary>The share of the transactions that went by parcel.</summary>
    public double? ParcelShare { get; init; }
}

/// <summary>Times honest vertices and parcels from their sending, and transactions from arrival, to each honest output.</summary>
internal sealed class Meter : Observer
{
    private readonly VirtualCluster _cluster;
    private readonly VirtualValidator[] _live;
    private readonly Dictionary<(Slot Slot, long ParcelNumber), TimeSpan> _sentAt = [];
    private (TimeSpan Time, double Round, long Bytes, long Commits)? _begin;
    private (double Milliseconds, long Count) _vertices;
    private (double Milliseconds, long Count) _transactions;
    private long _byParcel;

    public Meter(VirtualCluster cluster, VirtualValidator[] live)
    {
        (_cluster, _live) = (cluster, live);
        cluster.Observers.Add(this);
    }

    private (TimeSpan Time, double Round, long Bytes, long Commits) Counters => (
        _cluster.Time.Now, _live.Average(validator => validator.Replica?.Round.Value ?? 0), _cluster.Network.BytesSent,
        _cluster.Agreement.Log.Count);

    /// <summary>How many have been measured so far.</summary>
    public double Rounds => Counters.Round - (_begin?.Round ?? 0);

    public void Begin() => _begin = Counters;

    public Measurement End()
    {
        var (begin, end) = (_begin ?? default, Counters);
        return new Measurement(
            Mean(_vertices.Milliseconds, _vertices.Count),
            Mean(_transactions.Milliseconds, _transactions.Count),
            _transactions.Count / (end.Time - begin.Time).TotalSeconds / _live.Length,
            Mean((end.Time - begin.Time).TotalMilliseconds, Rounds),
            Mean(end.Bytes - begin.Bytes, Rounds),
            end.Commits - begin.Commits)
        {
            ParcelShare = Mean(_byParcel, _transactions.Count),
        };
    }

    public override void OnSent(VirtualValidator validator, byte[] message)
    {
        if (message[0] == (byte)MessageKind.Header)
            _sentAt.TryAdd((new Header(message).Slot, 0), _cluster.Time.Now);
        else if (PayloadPrefix.TryRead(message, _cluster.Committee, out PayloadPrefix prefix) && prefix.Slot.IsParcel)
            _sentAt.TryAdd((prefix.Slot, prefix.Number), _cluster.Time.Now);
    }

    public override void OnOutput(VirtualValidator validator, VirtualCommit commit)
    {
        TimeSpan now = _cluster.Time.Now;
        for (int i = 0; _begin is not null && i < commit.Vertices.Count; i++)
        {
            (Slot slot, TransactionRun run) = (commit.Vertices[i].Slot, commit.Transactions[i]);
            TransactionSource source = _cluster.Validators[slot.Origin.Value].Source;
            if (_cluster.Validators[slot.Origin.Value].Adversary is not null || (slot.IsParcel && !source.Made(run)))
                continue;
            TimeSpan sentAt = _sentAt.GetValueOrDefault((slot, slot.IsParcel ? commit.Vertices[i].Label.Number : 0), now);
            _byParcel += slot.IsParcel ? run.Count : 0;
            TimeSpan arrival = run.Count > 0 && source.Rate > 0 ? source.ArrivalOf(run.First + ((run.Count - 1) / 2.0)) : sentAt;
            _vertices = (_vertices.Milliseconds + (now - sentAt).TotalMilliseconds, _vertices.Count + 1);
            _transactions =
                (_transactions.Milliseconds + (run.Count * (now - arrival).TotalMilliseconds), _transactions.Count + run.Count);
        }
    }

    private static double? Mean(double sum, double count) => count > 0 ? sum / count : null;
}
