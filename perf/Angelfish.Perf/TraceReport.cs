using Microsoft.Diagnostics.Tracing;

namespace Angelfish.Perf;

/// <summary>Reads a validator's trace, and prints where the time of its clients' transactions goes.</summary>
internal static class TraceReport
{
    public static void Print(string file)
    {
        ILookup<string, Event> events = Read(file).ToLookup(each => each.Name);
        Dictionary<long, Event> ByFirst(string name) =>
            events[name].DistinctBy(each => each.Values[0]).ToDictionary(each => each.Values[0]);
        Dictionary<long, Event> output = ByFirst("CommitOutput");
        long transactions = PrintStages(
            "parcel", events["ParcelSent"], ["queued for a parcel", "waiting for a commit"], [],
            ByFirst("ParcelOrdered"), output);
        transactions += PrintStages(
            "vertex", events["BroadcastBegun"],
            ["queued for a vertex", "flushed before sending", "broadcast until certified", "waiting for a commit"],
            [ByFirst("BroadcastSent"), ByFirst("BroadcastCertified")], ByFirst("VertexOrdered"), output);
        if (transactions == 0)
            throw new IOException($"{file} shows no transaction from start to end; was the validator under load?");
        Console.WriteLine($"{events["RoundEntered"].Count():N0} rounds");
        foreach (string work in (string[])["Flushed", "Signed", "Verified"])
        {
            double[] took = [.. events[work].Select(each => each.Values[^1] / 1000.0)];
            Console.WriteLine(
                $"{work.ToLowerInvariant()} {took.Length:N0} times, in {took.DefaultIfEmpty().Average():0.00} ms each");
        }
    }

    /// <summary>Returns how many transactions it has followed from start to end.</summary>
    /// <param name="steps">The events between the first and the commit, by the first value of each.</param>
    private static long PrintStages(
        string way, IEnumerable<Event> starts, string[] stages, Dictionary<long, Event>[] steps, Dictionary<long, Event> ordered,
        Dictionary<long, Event> output)
    {
        stages = [.. stages, "flushed before the receipt"];
        (var sums, long transactions) = (new double[stages.Length], 0L);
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
                sums[stage] += begun.Values[1] * (times[stage + 1] - times[stage]);
            transactions += begun.Values[1];
        }

        if (transactions == 0)
            return 0;
        Console.WriteLine($"{transactions:N0} transactions by {way}; the mean time of each:");
        foreach ((string stage, double sum) in stages.Zip(sums).Append(("from read to receipt", sums.Sum())))
            Console.WriteLine($"  {stage,-28}{sum / transactions,9:0.00} ms {100 * sum / sums.Sum(),4:0}%");
        return transactions;
    }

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
