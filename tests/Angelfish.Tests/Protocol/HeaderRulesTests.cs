using static Angelfish.Tests.Golden;

namespace Angelfish.Tests;

/// <summary>
/// The leaders of rounds 4, 5, 6 and 7 are [0, 4], [3, 1], [4, 3] and [0, 4]. Member 2 never leads, and D is 16.
/// </summary>
public class HeaderRulesTests
{
    private static readonly int[] Quorum = [1, 3, 4];

    [Fact]
    public void Edges_go_to_the_round_before_or_at_most_n_weakly_above_the_depth()
    {
        Assert.True(IsWellFormed(SlotOf(20, 2), []));
        Assert.True(IsWellFormed(SlotOf(20, 2), [(5, 0), (6, 0), (7, 0), (8, 0), (18, 4), (19, 0), (19, 4)]));
        Assert.False(IsWellFormed(SlotOf(20, 2), [(5, 0), (6, 0), (7, 0), (8, 0), (9, 0), (18, 4)]));
        Assert.False(IsWellFormed(SlotOf(20, 2), [(4, 0)]));
        Assert.False(IsWellFormed(SlotOf(20, 2), [(20, 0)]));
        Assert.False(IsWellFormed(SlotOf(20, 2), [(19, 5)]));
        Assert.False(IsWellFormed(SlotOf(20, 2), [(19, 1), (19, 1)]));
        Assert.False(IsWellFormed(SlotOf(20, 2), [(19, 1), (18, 1)]));
        Assert.False(IsWellFormed(SlotOf(1, 2), [(0, 1)]));
    }

    [Theory]
    [InlineData(5, 1, true)]
    [InlineData(1 << 20, 1, true)]
    [InlineData((1 << 20) + 1, 1, false)]
    [InlineData(9, 2, false)]
    [InlineData(5, 0, false)]
    [InlineData(0, 0, false)]
    [InlineData(-5, -1, false)]
    public void A_payload_fits_its_count_and_the_limit(int size, int count, bool isLegal) =>
        Assert.Equal(isLegal, IsWellFormed(SlotOf(7, 2), [], payload: new PayloadInfo(DigestOf(1), size, count)));

    [Fact]
    public void A_main_leader_and_nobody_else_names_previous_and_links_to_it()
    {
        Assert.True(IsWellFormed(SlotOf(7, 0), [(6, 3), (6, 4)], Previous(6, 2)));
        Assert.True(IsWellFormed(SlotOf(1, 3), [], Previous(0, 0)));
        Assert.False(IsWellFormed(SlotOf(7, 0), [(6, 3), (6, 4)]));
        Assert.False(IsWellFormed(SlotOf(7, 1), [(6, 3), (6, 4)], Previous(6, 2)));
        Assert.False(IsWellFormed(SlotOf(7, 0), [(6, 4)], Previous(6, 2)));
        Assert.False(IsWellFormed(SlotOf(7, 0), [], Previous(6, 0)));
        Assert.False(IsWellFormed(SlotOf(7, 0), [(7, 0), (7, 4)], Previous(7, 2)));
    }

    [Fact]
    public void Every_skipped_round_needs_its_TC()
    {
        (int, int)[] edges = [(4, 0), (4, 4)];
        Assert.True(IsWellFormed(SlotOf(7, 0), edges, [.. Previous(4, 2), .. Timeouts(5), .. Timeouts(6)]));
        Assert.False(IsWellFormed(SlotOf(7, 0), edges, Previous(4, 2)));
        Assert.False(IsWellFormed(SlotOf(7, 0), edges, [.. Previous(4, 2), .. Timeouts(5)]));
        Assert.False(IsWellFormed(SlotOf(7, 0), edges, [.. Previous(4, 2), .. Timeouts(5), .. Timeouts(5)]));
        Assert.False(IsWellFormed(SlotOf(7, 0), edges, [.. Previous(4, 2), .. Timeouts(5), .. NoVotes(6, 0)]));
        Assert.False(IsWellFormed(SlotOf(7, 0), [], Previous(0, 0)));
    }

    [Fact]
    public void Leaders_that_are_left_out_need_an_NVC()
    {
        Assert.True(IsWellFormed(SlotOf(7, 0), [(6, 4)], [.. Previous(6, 1), .. NoVotes(7, 1)]));
        Assert.False(IsWellFormed(SlotOf(7, 0), [(6, 4)], Previous(6, 1)));
        Assert.False(IsWellFormed(SlotOf(7, 0), [(6, 4)], [.. Previous(6, 1), .. NoVotes(7, 2)]));
        Assert.False(IsWellFormed(SlotOf(7, 0), [(6, 4)], [.. Previous(6, 1), .. NoVotes(6, 1)]));
    }

    [Fact]
    public void A_leader_edge_may_lie_deeper_than_a_weak_one()
    {
        var leader = new Schedule(Golden.Committee).Leader(new Round(30), 0);
        byte[] proof = [.. Previous(4, 2), .. Enumerable.Range(5, 25).SelectMany(Timeouts)];
        Assert.True(IsWellFormed(SlotOf(30, leader.Value), [(4, 0), (4, 4)], proof));
        Assert.False(IsWellFormed(SlotOf(30, leader.Value), [(4, 0), (4, 1), (4, 4)], proof));
    }

    private static byte[] Previous(int round, int leaders) =>
        new WireWriter(0).Position(new Position(new Round(round), leaders)).Written.ToArray();

    private static byte[] Timeouts(int round) =>
        CertificateOf(CertificateKind.Timeout, (Statement.Timeout(new Round(round)), Quorum));

    private static byte[] NoVotes(int round, int support) =>
        CertificateOf(CertificateKind.NoVote, (Statement.Vote(new Round(round), support, false), Quorum));

    private static bool IsWellFormed(
        Slot slot, (int Round, int Author)[] edges, byte[] proof = null, PayloadInfo payload = default)
    {
        var message = Header.Write(
            new WireWriter(0), slot, payload, [.. edges.Select(edge => new Edge(SlotOf(edge.Round, edge.Author), default))]);
        return new HeaderRules(Golden.Committee, new Schedule(Golden.Committee))
            .IsWellFormed(new Header(message.Bytes(proof).Written));
    }
}
