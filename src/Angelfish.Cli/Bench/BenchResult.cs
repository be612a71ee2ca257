namespace Angelfish.Cli;

/// <summary>The figures of one benchmark, from each validator's counters before and after the measured time.</summary>
internal sealed record BenchResult(
    ClusterPlan Plan, LoadPlan Load, LoadResult Clients, Sample[] Before, Sample[] After, TimeSpan Window, string? Disagreement)
{
    public UnitCosts? Costs { get; init; }

    public (string Name, string Value)[] Flags { get; init; } = [];

    public TimeSpan LinkUpTime { get; init; }

    private Conditions Conditions => new(Flags, After);

    private Bottleneck Bottleneck => Bottleneck.Of(Before, After, Window, Load, Clients);

    private double? Floor => Costs?.FloorMicroseconds(After.Length, Load.Size);

    /// <summary>The mean over the validators, which are not sampled in the same instant.</summary>
    private long Committed => Growth("committed_transactions") / After.Length;

    private double PerSecond => Committed / Window.TotalSeconds;

    private double RoundsPerSecond => Growth("round") / Window.TotalSeconds / After.Length;

    private double CpuSeconds => After.Sum(sample => sample.CpuSeconds) - Before.Sum(sample => sample.CpuSeconds);

    private long PeakResidentBytes => After.Max(sample => sample["peak_rss_bytes"]);

    /// <summary>Of the transactions. A leader takes those that wait into its own vertex, so it stays below 1.</summary>
    private double ParcelShare =>
        Growth("transactions_by_parcel") / Math.Max(1.0, Growth("transactions_by_parcel") + Growth("transactions_by_vertex"));

    public void PrintJson() => Terminal.Json(json =>
    {
        json.WriteNumber("nodes", Plan.Nodes);
        json.WriteNumber("size", Load.Size);
        Conditions.Write(json);
        json.WriteRounded("link_up_seconds", LinkUpTime.TotalSeconds);
        json.WriteNumber("seconds", Math.Round(Window.TotalSeconds, 3));
        json.WriteNumber("committed_tx", Committed);
        json.WriteNumber("tx_per_second", Math.Round(PerSecond, 1));
        Clients.WriteLatency(json);
        json.WriteNumber("rounds_per_second", Math.Round(RoundsPerSecond, 1));
        json.WriteNumber("parcel_share", Math.Round(ParcelShare, 3));
        json.WriteNumber("node_cpu_seconds", Math.Round(CpuSeconds, 4));
        json.WriteStartArray("validator_cpu_seconds");
        foreach ((Sample before, Sample after) in Before.Zip(After))
            json.WriteNumberValue(Math.Round(after.CpuSeconds - before.CpuSeconds, 4));
        json.WriteEndArray();
        json.WriteNumber("peak_rss_bytes", PeakResidentBytes);
        json.WriteNumber("loop_allocated_bytes", Growth("loop_allocated_bytes"));
        foreach (string counter in (string[])["collections", "pairings", "unanimity_misses", "flushes", "dropped_frames"])
            json.WriteNumber(counter, Growth(counter));
        json.WriteNumber("sent_tx", Clients.Sent);
        json.WriteNumber("unsent_tx", Clients.Unsent);
        if (Costs is not null)
            json.WriteRounded("floor_us_per_tx", Floor);
        Costs?.Write(json);
        Bottleneck.Write(json);
        json.WriteBoolean("logs_agree", Disagreement is null);
    });

    public string Title => $"{After.Length} of {Plan.Nodes} validators, {Load}, {Window.TotalSeconds:0.0} s";

    public IEnumerable<(string Name, string Value)> Summary()
    {
        yield return ("throughput",
            $"{PerSecond:N0} tx/s ({PerSecond * Load.Size / 1e6:#,0.0} MB/s), {RoundsPerSecond:#,0.0} rounds/s, " +
            $"{100 * ParcelShare:0}% by parcel");
        yield return ("latency", Clients.Latency + (Load.Rate is null ? ", mostly in full queues" : ""));
        if (Clients.Unsent > 0)
            yield return ("not sent", $"{Clients.Unsent:N0}, because the validators took less than the rate");
        yield return ("processor", Committed == 0
            ? $"{CpuSeconds:0.00} s"
            : $"{1e6 * CpuSeconds / Committed:#,0.0} µs per transaction, all validators");
        if (Costs is not null)
            yield return ("floor", $"{Floor:0.0} µs: {Costs}");
        yield return ("bounded by", Bottleneck.ToString());
        yield return ("memory",
            $"{PeakResidentBytes / 1e6:N0} MB in the largest; the loops allocated {Growth("loop_allocated_bytes"):N0} bytes");
        yield return ("logs agree",
            Disagreement is null ? $"yes, on all {Clients.Sent:N0} transactions sent, with those of the warm-up" : "NO");
        foreach ((string, string) row in Conditions.Summary())
            yield return row;
    }

    public void PrintText()
    {
        Console.WriteLine(Title);
        foreach ((string name, string value) in Summary())
            Terminal.Row($"  {name}", value);
    }

    private long Growth(string counter) => After.Sum(sample => sample[counter]) - Before.Sum(sample => sample[counter]);
}
