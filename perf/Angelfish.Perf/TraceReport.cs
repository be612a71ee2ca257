using Microsoft.Diagnostics.Tracing;

namespace Angelfish.Perf;

/// <summary>Reads validators' traces, and prints where the time of each one's transactions goes.</summary>
internal static class TraceReport
{
    public static void Print(string[] files)
    {
        if (files.Order(StringComparer.Ordinal).Sum(Print) == 0)
            throw new IOException("no trace shows a transaction from start to end; were the validators under load?");
    }

    /// <summary>Returns how many transactions it has followed from start to end.</summary>
    private static long Print(string file)
    {
        ILookup<string, Event> events = Read(file).ToLookup(each => each.Name);
        Dictionary<long, Event> ByFirst(string name) =>
            events[name].DistinctBy(each => each.Values[0]).ToDictionary(each => each.Values[0]);
        Dictionary<long, Event> output = ByFirst("CommitOutput");
        Console.WriteLine();
        Row($"{Path.GetFileNameWithoutExtension(file)}, {events["RoundEntered"].Count():N0} rounds, in ms",
            WeightedTimes.Heading);
        long transactions = PrintStages(
            "parcel", events["ParcelSent"], ["queued for a parcel", "waiting for a commit"], [],
            ByFirst("ParcelOrdered"), output);
        transactions += PrintStages(
            "vertex", events["BroadcastBegun"],
            ["queued for a vertex", "flushed before sending", "broadcast until certified", "waiting for a commit"],
            [ByFirst("BroadcastSent"), ByFirst("BroadcastCertified")], ByFirst("VertexOrdered"), output);
        foreach (string work in (string[])["Flushed", "Signed", "Verified"])
        {
            var took = new WeightedTimes();
            foreach (Event each in events[work])
                took.Add(each.Values[^1] / 1000.0);
            Row($"  {work.ToLowerInvariant()} {took.Count:N0} times", took.Count > 0 ? $"{took}" : "");
        }

        return transactions;
    }

    /// <param name="steps">The events between the first and the commit, by the first value of each.</param>
    private static long PrintStages(
        string way, IEnumerable<Event> starts, string[] stages, Dictionary<long, Event>[] steps, Dictionary<long, Event> ordered,
        Dictionary<long, Event> output)
    {
        stages = [.. stages, "flushed before the receipt"];
        (WeightedTimes[] parts, var whole) = ([.. stages.Select(_ => new WeightedTimes())], new WeightedTimes());
        foreach (Event begun in starts)
        {
            if (!ordered.TryGetValue(begun.Values[0], out Event? commit)
                || !output.TryGetValue(commit.Values[1], out Event? done))
            {
                continue;
            }

            // A vertex that only a later one certifies has no event for that.
            double[] times =
            [
                begun.At - (begun.Values[2] / 1000.0), begun.At,
                .. steps.Select(step => step.GetValueOrDefault(begun.Values[0], commit).At), commit.At, done.At,
            ];
            for (int stage = 0; stage < stages.Length; stage++)
                parts[stage].Add(times[stage + 1] - times[stage], begun.Values[1]);
            whole.Add(times[^1] - times[0], begun.Values[1]);
        }

        if (whole.Count == 0)
            return 0;
        Row($"  {whole.Count:N0} transactions by {way}", $"{whole}");
        foreach ((string stage, WeightedTimes part) in stages.Zip(parts))
            Row($"    {stage}", $"{part}{100 * part.Mean / whole.Mean,5:0}%");
        return whole.Count;
    }

    private static void Row(string name, string figures) => Console.WriteLine($"{name,-40}{figures}");

    private static List<Event> Read(string file)
    {
        List<Event> events = [];
        using var source = new EventPipeEventSource(file);
        source.Dynamic.All += each =>
        {
            if (each.ProviderName == "Angelfish" && each.PayloadNames.Length > 0 && each.PayloadValue(0) is long)
            {
                events.Add(new Event(
                    each.EventName, each.TimeStampRelativeMSec,
                    [.. each.PayloadNames.Select(name => (long)each.PayloadByName(name))]));
            }
        };
        source.Process();
        return events;
    }

    private sealed record Event(string Name, double At, long[] Values);
}
