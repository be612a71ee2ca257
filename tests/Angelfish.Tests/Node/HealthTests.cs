using Angelfish.Node;

namespace Angelfish.Tests;

public class HealthTests
{
    private static readonly ValidatorSet Peer = ValidatorSet.Of(new ValidatorId(2));
    private static readonly ReplicaState Active = new() { Signing = Signing.Active };
    private static readonly Readings Well = new(At(100), At(5), Active, AdvancedAt: At(99.9), Unheard: default, HungLoop: null);
    private static readonly Readings Stalled =
        With(Active with { Blocker = new(Awaited.Votes, Peer) }) with { AdvancedAt = At(90) };

    [Fact]
    public void Commits_that_advance_are_not_enough()
    {
        Assert.Equal(default, Health.Of(Well));
        AssertUnfit("loop-1", Well with { HungLoop = 1 });
        AssertUnfit("links to validator 2", Well with { Unheard = Peer });
        AssertUnfit("--recover", With(Active with { Signing = Signing.Stopped }));
        AssertUnfit("may sign again", With(Active with { Signing = Signing.Recovering }));
        AssertUnfit("no peer has its next commit", With(Active with { IsBehindRetention = true }));
        AssertUnfit("has missed", With(Active with { IsOutOfStep = true }));
        AssertUnfit("its own vertices", With(Active with { OwnWaitSince = At(94) }));
        AssertUnfit("its own disk", With(Active with { Disk = Flushes(2, 2) }));
    }

    [Fact]
    public void A_short_wait_or_one_slow_flush_is_not_unfitness()
    {
        Assert.True(Health.Of(With(Active with { OwnWaitSince = At(96), Disk = Flushes(0.01, 3) })).IsFit);
        Assert.Equal(new Health(null, "votes, from validator 2"), Health.Of(Stalled with { AdvancedAt = At(98) }));
    }

    [Fact]
    public void A_stall_is_blamed_on_our_disk_only_while_that_is_slow()
    {
        static Readings On(DiskWatch disk) => Stalled with { State = Stalled.State with { Disk = disk } };
        AssertUnfit("votes, from validator 2", On(Flushes(0.01, 0.01)));
        AssertUnfit("its own disk", On(Flushes(0.5, 0.5)));
        AssertUnfit("votes, from validator 2", On(Flushes(0.5, 0.5)) with { Now = At(110) });
        AssertUnfit("its own disk", On(default(DiskWatch).After(default, isAwaited: true, At(90))) with { Unheard = Peer });
        AssertUnfit("loop-0", Stalled with { Unheard = Peer, HungLoop = 0 });
    }

    private static TimeSpan At(double seconds) => TimeSpan.FromSeconds(seconds);

    private static Readings With(ReplicaState state) => Well with { State = state };

    private static DiskWatch Flushes(double first, double second) =>
        default(DiskWatch).After(new(1, 0, At(first)), false, At(100 - second)).After(new(2, 0, At(second)), false, At(100));

    private static void AssertUnfit(string cause, Readings readings)
    {
        Assert.False(Health.Of(readings).IsFit);
        Assert.Contains(cause, Health.Of(readings).WaitingFor);
    }
}
