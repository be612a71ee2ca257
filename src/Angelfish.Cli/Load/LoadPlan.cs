namespace Angelfish.Cli;

/// <param name="Rate">Transactions a second over all targets, or null for as many as they take.</param>
/// <param name="WarmUp">Load that comes before the measured time.</param>
internal sealed record LoadPlan(double? Rate, int Size, TimeSpan WarmUp, TimeSpan Duration)
{
    public TimeSpan End => WarmUp + Duration;

    public override string ToString() =>
        $"{Size}-byte transactions at {(Rate is null ? "the most they take" : $"{Rate:#,0.###} tx/s")}";
}

internal sealed class LoadFlags
{
    private readonly Flag<double?> _rate;
    private readonly Flag<int> _size = Flags.Size();
    private readonly Flag<TimeSpan> _duration =
        new("--duration", "Seconds to measure.", text => Values.Duration(text, "s", mayBeZero: false), "10");
    private readonly Flag<TimeSpan> _warmUp;

    public LoadFlags(Command command, string warmUp)
    {
        _rate = new("--rate", "Transactions a second over all nodes, or max.", ReadRate, "max");
        _warmUp = new("--warm-up", "Seconds of load before the measured time.", text => Values.Duration(text, "s"), warmUp);
        foreach (Option option in new[] { _rate.Option, _size.Option, _duration.Option, _warmUp.Option })
            command.Add(option);
    }

    public LoadPlan In(ParseResult parsed) => new(_rate.In(parsed), _size.In(parsed), _warmUp.In(parsed), _duration.In(parsed));

    private static double? ReadRate(string text) =>
        text.Trim().Equals("max", StringComparison.OrdinalIgnoreCase) ? null : Values.Number(text, 0.001, 1e9);
}
