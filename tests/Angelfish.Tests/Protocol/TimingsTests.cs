using static Angelfish.Tests.Script;

namespace Angelfish.Tests;

/// <summary>The stakes are 1 to 5, so a witness set has 5.</summary>
public class TimingsTests
{
    [Theory]
    [InlineData(50)]
    [InlineData(50, 3)]
    [InlineData(50, 0, 1)]
    [InlineData(50, 0, 2)]
    [InlineData(9000, 4)]
    [InlineData(9000, 0, 3)]
    [InlineData(9000, 1, 2)]
    public void Only_a_witness_set_can_raise_the_vouched_duration(int vouched, params int[] slow)
    {
        var timings = new Timings(Golden.Committee);
        foreach (var member in Golden.Committee.Everyone)
            timings[member] = Milliseconds(10 * (member.Value + 1));
        Assert.Equal(Milliseconds(50), timings.Vouched);
        Array.ForEach(slow, member => timings[new ValidatorId(member)] = Milliseconds(9000));
        Assert.Equal(Milliseconds(vouched), timings.Vouched);
    }

    [Fact]
    public void The_first_sample_counts_whole_and_each_later_one_a_quarter_or_half_if_it_is_far_lower()
    {
        var (timings, member) = (new Timings(Golden.Committee), new ValidatorId(4));
        timings.Add(member, Milliseconds(100));
        Assert.Equal(Milliseconds(100), timings.Vouched);
        timings.Add(member, Milliseconds(60));
        Assert.Equal(Milliseconds(90), timings.Vouched);
        timings.Add(member, Milliseconds(10));
        Assert.Equal(Milliseconds(50), timings.Vouched);
    }
}
