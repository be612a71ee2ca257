using System.Text.Json;

namespace Angelfish.Cli;

/// <summary>How one loop of one validator spent the measured time.</summary>
internal sealed record LoopUse(long Validator, int Loop, string Roles, double BusyShare, double CpuSeconds);

/// <summary>What bounded a run: the busiest of its parts, unless the validators took all that was offered.</summary>
internal sealed record Bottleneck(LoopUse[] Loops, double DiskShare, double LoadShare, bool TookAll)
{
    /// <summary>If no part is this busy, the time goes in waiting for each other, as across a wide area.</summary>
    private const double LeastShare = 0.5;

    public LoopUse BusiestLoop => Loops.MaxBy(loop => loop.BusyShare) ?? throw new InvalidOperationException("No loop ran.");

    public string Kind => TookAll ? "load"
        : new[] { ("loop", BusiestLoop.BusyShare), ("disk", DiskShare), ("load", LoadShare), ("rounds", LeastShare) }
            .MaxBy(part => part.Item2).Item1;

    public static Bottleneck Of(Sample[] before, Sample[] after, TimeSpan window, LoadPlan load, LoadResult clients)
    {
        static double Growth(JsonElement first, JsonElement last, string name) =>
            last.GetProperty(name).GetDouble() - first.GetProperty(name).GetDouble();
        double Share(JsonElement first, JsonElement last, string name) =>
            Math.Min(1, Growth(first, last, name) / window.TotalSeconds);
        IEnumerable<LoopUse> LoopsOf(Sample first, Sample last) => last.Loops.Select((loop, index) => new LoopUse(
            last["validator"], index, $"{loop.GetProperty("roles")}", Share(first.Loops[index], loop, "busy_seconds"),
            Growth(first.Loops[index], loop, "cpu_seconds")));

        // Queues hide a small excess for a while, so the receipts must keep up too, but for a second's worth on their way.
        double offered = (load.Rate ?? double.PositiveInfinity) * 0.95 * Math.Max(0, load.Duration.TotalSeconds - 1);
        return new Bottleneck(
            [.. before.Zip(after, LoopsOf).SelectMany(loops => loops)],
            before.Zip(after, (first, last) => Share(first.Status, last.Status, "disk_busy_seconds")).Max(), clients.BusyShare,
            load.Rate is not null && clients.Unsent == 0 && clients.ReceiptsInWindow >= offered);
    }

    public void Write(Utf8JsonWriter json)
    {
        json.WriteString("bound", Kind);
        json.WriteRounded("disk_busy_share", DiskShare);
        json.WriteRounded("load_busy_share", LoadShare);
        json.WriteStartArray("loops");
        foreach (LoopUse loop in Loops)
        {
            json.WriteStartObject();
            json.WriteNumber("validator", loop.Validator);
            json.WriteString("roles", loop.Roles);
            json.WriteRounded("busy_share", loop.BusyShare);
            json.WriteRounded("cpu_seconds", loop.CpuSeconds);
            json.WriteEndObject();
        }
        json.WriteEndArray();
    }

    public override string ToString()
    {
        LoopUse loop = BusiestLoop;
        string cause = Kind switch
        {
            "load" => TookAll ? "the load that was offered" : "the load generator",
            "disk" => "the disk",
            "loop" => $"loop {loop.Loop} of validator {loop.Validator} ({loop.Roles})",
            _ => "the time that rounds take",
        };
        return $"{cause}; busiest loop {100 * loop.BusyShare:0}%, disk {100 * DiskShare:0}%, generator {100 * LoadShare:0}%";
    }
}
