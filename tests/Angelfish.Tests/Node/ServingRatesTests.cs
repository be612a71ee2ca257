using Angelfish.Node;

namespace Angelfish.Tests;

public sealed class ServingRatesTests : IDisposable
{
    /// <summary>The retention is 256 segments, and the queue 4 MiB.</summary>
    private static readonly NodeSettings Settings = new();

    private readonly Wiring _wiring = new(Settings, Golden.Committee.Size, _ => { });

    public void Dispose() => _wiring.Dispose();

    [Theory]
    [InlineData(0, 990, 48e6)]
    [InlineData(3 << 20, 990, 12e6)]
    [InlineData(3 << 20, 873, 12e6)]
    [InlineData(3 << 20, 872, 48e6)]
    public void A_backlog_yields_to_waiting_clients_unless_pruning_is_near(int queuedBytes, int segment, double rate)
    {
        _wiring.AddQueuedBytes(queuedBytes);
        Assert.Equal(rate, new ServingRates(_wiring, Settings, () => (0, 1000)).ForBacklog(segment, TimeSpan.FromSeconds(1)));
    }

    [Fact]
    public void The_full_rate_keeps_up_with_the_log() =>
        Assert.Equal(200e6, new ServingRates(_wiring, Settings, () => (800_000_000, 1)).Full(TimeSpan.FromSeconds(2)));
}
