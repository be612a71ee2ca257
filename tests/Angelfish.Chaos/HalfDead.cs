namespace Angelfish.Chaos;

/// <summary>A member that half works must cost the other three no more than its death. Each way gets a new committee.</summary>
internal static class HalfDead
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(2);

    private static readonly Way Killed = new("killed", (patient, until) => patient.DieAsync(until), HasClients: false);

    private static readonly Way[] Ways =
    [
        new("healthy", (_, until) => until),
        new("flushes take 200 ms", (patient, until) => patient.DelayFlushesAsync(TimeSpan.FromMilliseconds(200), until)),
        new("hung disk", (patient, until) => patient.DelayFlushesAsync(TimeSpan.FromHours(1), until)),
        new("stopped 200 ms of 250", (patient, until) =>
            patient.StutterAsync(TimeSpan.FromMilliseconds(200), TimeSpan.FromMilliseconds(50), until)),
        new("100 ms each way", (patient, until) => patient.DelayLinksAsync(TimeSpan.FromMilliseconds(100), until)),
        new("30% loss", (patient, until) => patient.LoseAsync(0.3, until)),
        new("hears nothing", (patient, until) => patient.CutAsync(inbound: true, until)),
        new("is not heard", (patient, until) => patient.CutAsync(inbound: false, until)),
    ];

    /// <param name="seconds">For each way. The first quarter is not measured.</param>
    /// <param name="rate">Transactions a second at each node.</param>
    public static async Task<string> RunAsync(string binary, int basePort, int seconds, int rate, params string[] runFlags)
    {
        if (seconds < 1 || rate is < 1 or > 1000)
            throw new FormatException("half-dead takes at least 1 second, and a rate of 1 to 1000");
        Console.WriteLine($"{"receipt times in ms",-24}{"median",8}{"mean",8}{"own median",12}");
        (double bound, List<string> over) = (double.PositiveInfinity, []);
        foreach (Way way in Ways.Prepend(Killed))
        {
            using var cluster = new Cluster(binary, basePort, runFlags);
            (double[] others, double[] own) = await MeasureAsync(cluster, binary, way, TimeSpan.FromSeconds(seconds), rate);
            bound = way == Killed ? (2 * Median(others)) + 50 : bound;
            bool isOver = Median(others) >= bound;
            Console.WriteLine(
                $"{way.Name,-24}{Show(Median(others)),8}{Show(others.Average()),8}{Show(Median(own)),12}" +
                (isOver ? "  over" : ""));
            if (isOver)
                over.Add(way.Name);
        }

        return over.Count == 0
            ? $"all receipts hold, and the others' median is always below {Show(bound)} ms"
            : throw new BreachException($"the others' median is not below {Show(bound)} ms with: {string.Join(", ", over)}");
    }

    private static async Task<(double[] Others, double[] Own)> MeasureAsync(
        Cluster cluster, string binary, Way way, TimeSpan duration, int rate)
    {
        await cluster.CreateAsync();
        using var patient = new Patient(cluster);
        await patient.StartAsync(binary);
        using var clients = new Clients(cluster, []);

        // It falls ill in a committee that has seen it well.
        await Task.WhenAll(Cluster.All.Select(node => clients.TimeAsync(node, rate, TimeSpan.FromSeconds(0.5), Patience)));
        Task<double[][]> timing = Task.WhenAll(Cluster.All.Select(async node =>
        {
            double[] times = node != Patient.Node || way.HasClients
                ? await clients.TimeAsync(node, rate, duration, Patience)
                : [];
            return times[(times.Length / 4)..];
        }));
        await way.AilAsync(patient, timing);
        double[][] measured = await timing;
        await clients.FinishAsync();
        return ([.. measured[..Patient.Node].SelectMany(times => times)], measured[Patient.Node]);
    }

    private static double Median(double[] times) => times.Order().Skip(times.Length / 2).FirstOrDefault(double.PositiveInfinity);

    /// <summary>A dash stands for receipts that did not come.</summary>
    private static string Show(double milliseconds) => double.IsFinite(milliseconds) ? $"{milliseconds:F1}" : "-";

    /// <param name="AilAsync">Keeps the patient ill until the task ends.</param>
    private sealed record Way(string Name, Func<Patient, Task, Task> AilAsync, bool HasClients = true);
}
