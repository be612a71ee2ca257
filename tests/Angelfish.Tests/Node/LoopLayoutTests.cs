using Angelfish.Node;
using Angelfish.Transport;

namespace Angelfish.Tests;

public class LoopLayoutTests
{
    [Theory]
    [InlineData(0, 9, "network consensus signatures ingress")]
    [InlineData(2, 9, "network ingress/consensus signatures")]
    [InlineData(3, 9, "network/consensus ingress/signatures")]
    [InlineData(4, 9, "network/consensus/signatures/ingress")]
    [InlineData(6, 1, "network/consensus/signatures/ingress/signatures/signatures")]
    [InlineData(9, 9, "network/consensus/signatures/ingress/network/network/network/network/signatures")]
    public void Roles_go_to_loops(int cores, int peers, string roles)
    {
        var layout = LoopLayout.For(cores, peers);
        Assert.Equal(
            roles.Split('/'), Enumerable.Range(0, layout.Count).Select(loop => string.Join(' ', layout.RolesOf(loop))));
    }

    [Fact]
    public void No_loop_is_idle_and_the_peers_are_dealt_evenly()
    {
        for (int members = 2; members <= 40; members += 3)
        {
            for (int cores = 1; cores <= 64; cores++)
            {
                var layout = LoopLayout.For(cores, members - 1);
                Assert.InRange(layout.Count, Math.Min(cores, 4), cores);
                Assert.All(Enumerable.Range(0, layout.Count), loop => Assert.NotEmpty(layout.RolesOf(loop)));
                List<int> loops = [];
                while (loops.Count < members - 1)
                    loops.Add(Transports.QuietestLoop(loops, layout.Network.Length));
                int[] shares = [.. loops.CountBy(loop => loop).Select(each => each.Value)];
                Assert.Equal(layout.Network.Length, shares.Length);
                Assert.InRange(shares.Max() - shares.Min(), 0, 1);
            }
        }
    }
}
