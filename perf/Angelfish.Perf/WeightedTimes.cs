namespace Angelfish.Perf;

/// <summary>Times in milliseconds, each of which counts as often as its weight says.</summary>
internal sealed class WeightedTimes
{
    private readonly List<(double Time, long Weight)> _times = [];

    public static string Heading => $"{"mean",9}{"median",9}{"p90",9}{"p99",9}";

    public long Count => _times.Sum(each => each.Weight);

    public double Mean => _times.Sum(each => each.Time * each.Weight) / Count;

    public void Add(double time, long weight = 1) => _times.Add((time, weight));

    public override string ToString() => $"{Mean,9:0.00}{Percentile(50),9:0.00}{Percentile(90),9:0.00}{Percentile(99),9:0.00}";

    private double Percentile(double percent)
    {
        double left = Count * percent / 100;
        return _times.Order().First(each => (left -= each.Weight) <= 0).Time;
    }
}
