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
        var (sent, certified, ordered, output) =
            (ByFirst("BroadcastSent"), ByFirst("BroadcastCertified"), ByFirst("VertexOrdered"), ByFirst("CommitOutput"));

        string[] stages = ["queued for a vertex", "flushed before sending", "broadcast until certified", "waiting for a commit",
            "flushed before the receipt"];
        (var sums, long transactions) = (new double[stages.Length], 0L);
        foreach (Event begun in events["BroadcastBegun"])
        {
            if (!sent.TryGetValue(begun.Values[0], out Event? left) || !ordered.TryGetValue(begun.Values[0], out Event? commit)
                || !output.TryGetValue(commit.Values[1], out Event? done))
            {
                continue;
            }

            // A vertex that only a later one certifies has no event of its own.
            double certifiedAt = certified.GetValueOrDefault(begun.Values[0], commit).At;
            double[] times = [begun.At - (begun.Values[2] / 1000.0), begun.At, left.At, certifiedAt, commit.At, done.At];
            for (int stage = 0; stage < stages.Length; stage++)
                sums[stage] += begun.Values[1] * (times[stage + 1] - times[stage]);
            transactions += begun.Values[1];
        }

        if (transactions == 0)
            throw new IOException($"{file} shows no transaction from start to end; was the validator under load?");
        Console.WriteLine(
            $"{transactions:N0} transactions in {events["RoundEntered"].Count():N0} rounds; the mean time of each:");
        foreach ((string stage, double sum) in stages.Zip(sums).Append(("from read to receipt", sums.Sum())))
            Console.WriteLine($"  {stage,-28}{sum / transactions,9:0.00} ms {100 * sum / sums.Sum(),4:0}%");
        foreach (string work in (string[])["Flushed", "Signed", "Verified"])
        {
            double[] took = [.. events[work].Select(each => each.Values[^1] / 1000.0)];
            Console.WriteLine(
                $"{work.ToLowerInvariant()} {took.Length:N0} times, in {took.DefaultIfEmpty().Average():0.00} ms each");
        }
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
