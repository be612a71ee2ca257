using static Angelfish.Tests.TestPeer;

namespace Angelfish.Tests;

public class DatagramSizeTests() : PairTests("Ngtcp2", "Ngtcp2")
{
    [SkippableTheory]
    [InlineData(65_000, 8952, 8952)]
    [InlineData(8868, 8952, 8848)]
    [InlineData(5000, 8952, 4044)]
    [InlineData(1472, 8952, 1452)]
    [InlineData(1252, 8952, 1232)]
    [InlineData(65_000, 4044, 4044)]
    [InlineData(65_000, 1452, 1452)]
    [InlineData(65_000, 1200, 1200)]
    public async Task Datagrams_grow_to_what_the_path_carries_and_either_side_allows(int carried, int cap, int expected)
    {
        Skip.If(Needs.HasOldNgtcp2, "ngtcp2 before 1.4 probes only its own sizes");
        using var path = new ChangingPath(Addresses[1]) { LargestInward = carried, LargestOutward = carried };
        using TestPeer first = new(Options(0, path.Address)), second = new(Options(1, Nowhere()) with { MaxDatagramBytes = cap });
        (int, int) Sizes() => (first.Transport.Peers[1].DatagramBytes, second.Transport.Peers[0].DatagramBytes);
        await Wait.Until(() => Sizes().Item1 >= expected && Sizes().Item2 >= Math.Min(expected, cap), () => $"{Sizes()}");
        await PayloadsPass(first, second, Wait.Limit);
        Assert.Equal((expected, expected, 1), (Sizes().Item1, Sizes().Item2, first.LinksMade));
        Assert.InRange(path.LargestSeen, expected, cap);
    }
}
