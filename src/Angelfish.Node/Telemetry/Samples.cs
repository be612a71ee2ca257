namespace Angelfish.Node;

internal enum Measure
{
    /// <summary>Seconds from reading a transaction to its receipt.</summary>
    Commit,
    Round,
    Flush,
    Verify,

    /// <summary>Certificates in one batch.</summary>
    BatchSize,
}

/// <summary>Measurements on their way from one loop to the histograms, whose locks and allocation stay off the loops.</summary>
internal sealed class Samples
{
    private const int Capacity = 16 * 1024;

    private readonly Mailbox<(Measure, double, long)> _ring = new(Capacity, () => { });

    public void Add(Measure measure, double value, long count = 1)
    {
        if (_ring.Count < Capacity)
            _ring.Post((measure, value, count));
    }

    public bool TryTake(out (Measure Measure, double Value, long Count) sample) => _ring.TryTake(out sample);
}
