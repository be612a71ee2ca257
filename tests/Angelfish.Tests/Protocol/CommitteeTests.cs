using static Angelfish.Tests.Golden;

namespace Angelfish.Tests;

public class CommitteeTests
{
    [Theory]
    [InlineData(1, 1, 1)]
    [InlineData(3, 3, 1)]
    [InlineData(4, 3, 2)]
    [InlineData(5, 4, 2)]
    [InlineData(6, 5, 2)]
    [InlineData(7, 5, 3)]
    [InlineData(50, 34, 17)]
    [InlineData(256, 171, 86)]
    public void A_quorum_is_n_minus_f_and_a_witness_set_f_plus_one(int size, int quorum, int witnesses)
    {
        var committee =
            new Committee([.. Enumerable.Range(0, size).Select(id => new Member(1, true, [(byte)id], [(byte)id]))], new());
        ValidatorSet Last(int count) => SetOf([.. Enumerable.Range(size - count, count)]);

        Assert.True(committee.IsQuorum(Last(quorum)));
        Assert.False(committee.IsQuorum(Last(quorum - 1)));
        Assert.True(committee.IsWitnessSet(Last(witnesses)));
        Assert.False(committee.IsWitnessSet(Last(witnesses - 1)));
    }

    [Fact]
    public void Stake_counts_and_not_heads()
    {
        Assert.False(Golden.Committee.IsQuorum(SetOf(0, 1, 2, 3)));
        Assert.True(Golden.Committee.IsQuorum(SetOf(1, 3, 4)));
        Assert.False(Golden.Committee.IsWitnessSet(SetOf(0, 2)));
        Assert.True(Golden.Committee.IsWitnessSet(SetOf(4)));
    }

    [Fact]
    public void The_chain_id_is_pinned_and_covers_every_rule_and_member()
    {
        Assert.Equal(ChainId, Golden.Committee.ChainId.ToString());
        CommitteeRules[] rules =
        [
            Rules, Rules with { LeadersPerRound = 1 }, Rules with { GarbageDepth = 17 }, Rules with { CheckpointInterval = 5 },
            Rules with { MaxPayloadBytes = 999 }, Rules with { ScheduleSeed = default },
        ];
        var first = Members[0];
        Member[] others = [first with { Stake = 9 }, first with { MayLead = false }, first with { SigningKey = [1] },
            first with { LinkKey = [1] }];
        var ids = rules.Select(each => new Committee(Members, each))
            .Concat(others.Select(each => new Committee([each, .. Members[1..]], Rules)));
        Assert.Equal(10, ids.Select(committee => committee.ChainId).Distinct().Count());
    }

    [Fact]
    public void A_committee_that_cannot_work_is_refused_with_the_cause()
    {
        static void Refused(string cause, Member[] members, CommitteeRules rules) =>
            Assert.Contains(cause, Assert.Throws<InvalidDataException>(() => new Committee(members, rules)).Message);

        Refused("1 to 256 members", [], Rules);
        Refused("garbage depth is 3", Members, Rules with { GarbageDepth = 3, CheckpointInterval = 1 });
        Refused("checkpoint interval is 17", Members, Rules with { CheckpointInterval = 17 });
        Refused("5 leaders per round", Members, Rules with { LeadersPerRound = 5 });
        Refused("could all be faulty", [.. Members.Select((member, id) => member with { MayLead = id < 2 })], Rules);
        Refused("member 5 is a duplicate of member 1", [.. Members, Members[1] with { LinkKey = [9] }], Rules);
        Refused("same link key", [.. Members, Members[1] with { SigningKey = [9] }], Rules);
        Refused("stake 0", [Members[0] with { Stake = 0 }], Rules);
    }

    [Fact]
    public void The_leaders_and_proposers_are_pinned()
    {
        var schedule = new Schedule(Golden.Committee);
        var rounds = Enumerable.Range(1, 12).Select(round => new Round(round)).ToList();
        Assert.Equal(
            "30 13 41 04 31 43 04 10 43 04 10 31",
            string.Join(' ', rounds.Select(r => $"{schedule.Leader(r, 0)}{schedule.Leader(r, 1)}")));
        Assert.Equal(
            "24 01 01 01 34 14",
            string.Join(
                ' ', rounds[..6].Select(
                    r => string.Concat(Enumerable.Range(0, 5).Where(id => schedule.IsProposer(r, new(id), 0.4))))));
    }

    [Fact]
    public void Each_member_that_may_lead_is_main_leader_once_a_cycle()
    {
        var schedule = new Schedule(Golden.Committee);
        for (int cycle = 50; cycle >= 0; cycle--)
        {
            Assert.Equal(
                [0, 1, 3, 4],
                Enumerable.Range((4 * cycle) + 1, 4).Select(round => schedule.Leader(new Round(round), 0).Value).Order());
        }
    }
}
