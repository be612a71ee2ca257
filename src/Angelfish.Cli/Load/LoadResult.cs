using System.Text.Json;
using HdrHistogram;

namespace Angelfish.Cli;

/// <summary>What a load run has seen. Times are counted from its start.</summary>
internal sealed class LoadResult(LoadPlan plan)
{
    private static readonly long LongestMicroseconds = (long)TimeSpan.FromHours(1).TotalMicroseconds;

    private readonly LongHistogram _microseconds = new(LongestMicroseconds, 3);

    /// <summary>The receipts of each fortieth of the measured time, and the sum of their latencies in milliseconds.</summary>
    public (long Receipts, double Milliseconds)[] Slices { get; } = new (long, double)[40];

    public long Sent { get; set; }

    /// <summary>Scheduled, but still held back by the nodes when the time was up.</summary>
    public long Unsent { get; set; }

    /// <summary>The part of the run in which the generator had work.</summary>
    public double BusyShare { get; set; }

    public long Receipts { get; private set; }

    public long ReceiptsInWindow { get; private set; }

    public string Latency => _microseconds.TotalCount == 0
        ? "no receipts"
        : $"mean {Mean:#,0.0} ms, median {Percentile(50):#,0.0} ms, p99 {Percentile(99):#,0.0} ms, " +
            $"p99.9 {Percentile(99.9):#,0.0} ms";

    private double? Mean => _microseconds.TotalCount == 0 ? null : _microseconds.GetMean() / 1000;

    public void Add(TimeSpan scheduled, TimeSpan now, long count)
    {
        Receipts += count;
        if (now >= plan.WarmUp && now < plan.End)
        {
            ReceiptsInWindow += count;
            ref (long Receipts, double Milliseconds) slice =
                ref Slices[(int)((now - plan.WarmUp) / plan.Duration * Slices.Length)];
            slice = (slice.Receipts + count, slice.Milliseconds + (count * (now - scheduled).TotalMilliseconds));
        }

        if (now >= plan.WarmUp)
        {
            _microseconds.RecordValueWithCount(
                Math.Clamp((long)(now - scheduled).TotalMicroseconds, 0, LongestMicroseconds), count);
        }
    }

    public void WriteLatency(Utf8JsonWriter json)
    {
        json.WriteStartObject("latency_ms");
        json.WriteRounded("mean", Mean);
        json.WriteRounded("p50", Percentile(50));
        json.WriteRounded("p99", Percentile(99));
        json.WriteRounded("p999", Percentile(99.9));
        json.WriteEndObject();
    }

    public double? Percentile(double percent) =>
        _microseconds.TotalCount == 0 ? null : _microseconds.GetValueAtPercentile(percent) / 1000.0;
}
