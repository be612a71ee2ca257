namespace Angelfish.Protocol;

internal sealed record Member(long Stake, bool MayLead, byte[] SigningKey, byte[] LinkKey);

/// <summary>The parameters on which agreement rests, apart from the members.</summary>
internal sealed record CommitteeRules
{
    public const int DefaultGarbageDepth = 1024;
    public const int DefaultCheckpointInterval = 64;

    /// <summary>The version of the protocol that new committees speak.</summary>
    public const int LatestVersion = 2;

    /// <summary>Version 2 adds parcels. The chain id does not cover it, and members that differ in it do not link.</summary>
    public int Version { get; init; } = 1;

    public int LeadersPerRound { get; init; } = 1;

    public int GarbageDepth { get; init; } = DefaultGarbageDepth;

    public int CheckpointInterval { get; init; } = DefaultCheckpointInterval;

    public int MaxPayloadBytes { get; init; } = 8 << 20;

    public Digest ScheduleSeed { get; init; }
}

/// <summary>All that affects agreement. Its hash is the chain id.</summary>
internal sealed class Committee
{
    public const int MaxGarbageDepth = 1 << 16;
    public const int LargestPayloadLimit = 64 << 20;

    /// <summary>The most slots above the floor, which bounds a snapshot and the records that a resume needs.</summary>
    public const int MaxSlots = 1 << 20;
    public const long MaxStake = 1L << 52;

    private readonly long[] _stakes;
    private readonly bool _hasEqualStakes;
    private readonly long _quorumStake;
    private readonly long _witnessStake;

    /// <exception cref="InvalidDataException">The committee could not work. The message says why.</exception>
    public Committee(IReadOnlyList<Member> members, CommitteeRules rules)
    {
        CheckMembers(members);
        (Members, Rules) = (members, rules);
        _stakes = [.. members.Select(member => member.Stake)];
        _hasEqualStakes = _stakes.Distinct().Count() == 1;
        _quorumStake = (2 * _stakes.Sum() / 3) + 1;
        _witnessStake = _stakes.Sum() - _quorumStake + 1;
        for (int id = 0; id < members.Count; id++)
        {
            ValidatorSet member = ValidatorSet.Of(new ValidatorId(id));
            Everyone |= member;
            if (members[id].MayLead)
                MayLead |= member;
        }
        CheckRules();
        ChainId = Hash();
    }

    public IReadOnlyList<Member> Members { get; }

    public CommitteeRules Rules { get; }

    public Digest ChainId { get; }

    public ValidatorSet Everyone { get; }

    public ValidatorSet MayLead { get; }

    public int Size => _stakes.Length;

    /// <summary>The most unordered payload bytes of one author that a validator echoes.</summary>
    public long BudgetBytes => 4L * Rules.MaxPayloadBytes;

    /// <summary>How far below the round before its own an honest vertex links. Any depth short of the floor is valid.</summary>
    public int LinkDepth => Rules.GarbageDepth / 2;

    public bool HasParcels => Rules.Version >= 2;

    /// <summary>With several leaders a round, a proof may need the votes' signatures.</summary>
    public bool HasUnsignedVotes => Rules is { Version: >= 2, LeadersPerRound: 1 };

    /// <summary>A parcel may be listed in its own round, and in this many after it.</summary>
    public int ParcelRounds => Math.Min(8, Rules.GarbageDepth);

    /// <summary>The longest list. So a resume's history has no more parcels in it than it may have vertices.</summary>
    public int MostLabels => HasParcels ? Math.Min(Math.Min(16 * Size, 1024), MaxSlots / Rules.GarbageDepth) : 0;

    /// <summary>More than two thirds of the stake: any two quorums share an honest member.</summary>
    public bool IsQuorum(in ValidatorSet set) => StakeOf(set) >= _quorumStake;

    /// <summary>More stake than a quorum leaves out: one of its members is honest.</summary>
    public bool IsWitnessSet(in ValidatorSet set) => StakeOf(set) >= _witnessStake;

    /// <summary>Whether a commit is a checkpoint, by its leader's round and that of the commit before.</summary>
    public bool IsCheckpoint(Round previous, Round round) =>
        round.Value / Rules.CheckpointInterval > previous.Value / Rules.CheckpointInterval;

    private static void Require(bool condition, string problem)
    {
        if (!condition)
            throw new InvalidDataException(problem);
    }

    private static void CheckMembers(IReadOnlyList<Member> members)
    {
        Require(
            members.Count is >= 1 and <= ValidatorSet.Capacity,
            $"a committee has 1 to {ValidatorSet.Capacity} members, not {members.Count}");
        var owners = new Dictionary<string, int>();
        foreach ((int id, Member member) in members.Index())
        {
            Require(member.Stake is >= 1 and <= MaxStake, $"member {id} has stake {member.Stake}; it must be 1 to {MaxStake}");
            foreach ((string name, byte[] key) in new[] { ("signing", member.SigningKey), ("link", member.LinkKey) })
            {
                string text = name + Convert.ToHexString(key);
                Require(
                    owners.TryAdd(text, id),
                    $"member {id} is a duplicate of member {owners[text]}: they have the same {name} key; list each member once");
            }
        }
    }

    private void CheckRules()
    {
        Require(
            Rules.GarbageDepth is >= 4 and <= MaxGarbageDepth,
            $"the garbage depth is {Rules.GarbageDepth}; it must be 4 to {MaxGarbageDepth} rounds");
        Require(
            Rules.GarbageDepth * Size <= MaxSlots,
            $"the garbage depth is {Rules.GarbageDepth}; with {Size} members it must be at most {MaxSlots / Size}");
        Require(
            Rules.CheckpointInterval >= 1 && Rules.CheckpointInterval <= Rules.GarbageDepth,
            $"the checkpoint interval is {Rules.CheckpointInterval}; it must be 1 to the garbage depth, {Rules.GarbageDepth}");
        Require(
            Rules.MaxPayloadBytes is >= PayloadInfo.SmallestTransactionBytes and <= LargestPayloadLimit,
            $"the largest payload is {Rules.MaxPayloadBytes} bytes; it must hold a transaction and be at most " +
            $"{LargestPayloadLimit}");
        Require(
            IsWitnessSet(MayLead),
            "the members that may lead could all be faulty; they must hold at least a third of the stake");
        Require(
            Rules.LeadersPerRound >= 1 && Rules.LeadersPerRound <= MayLead.Count,
            $"there are {Rules.LeadersPerRound} leaders per round; there must be 1 to {MayLead.Count}, the number that may lead");
    }

    private long StakeOf(in ValidatorSet set)
    {
        if (_hasEqualStakes)
            return set.Count * _stakes[0];
        long stake = 0;
        foreach (ValidatorId member in set)
            stake += _stakes[member.Value];
        return stake;
    }

    private Digest Hash()
    {
        var text = new WireWriter(1024);
        text.Bytes("angelfish committee 1"u8).UInt16(Rules.LeadersPerRound).Int32(Rules.GarbageDepth);
        text.Int32(Rules.CheckpointInterval).Int32(Rules.MaxPayloadBytes).Digest(Rules.ScheduleSeed).UInt16(Size);
        foreach (Member member in Members)
        {
            text.Int64(member.Stake).Flag(member.MayLead);
            text.UInt16(member.SigningKey.Length).Bytes(member.SigningKey).UInt16(member.LinkKey.Length).Bytes(member.LinkKey);
        }
        return Digest.Of(text.Written);
    }
}
