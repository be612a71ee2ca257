namespace Angelfish.Protocol;

internal sealed record Member(long Stake, bool MayLead, byte[] SigningKey, byte[] LinkKey)
{
    /// <summary>
    /// The rest of its entry, such as its address and its proof of possession. Only a later epoch's id covers it.
    /// </summary>
    public byte[] Annex { get; init; } = [];
}

/// <summary>Where a committee after the first stands in its chain.</summary>
internal readonly record struct Descent(Digest ChainId, long Epoch, Digest PreviousId);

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

/// <summary>All that affects agreement. Its hash is the epoch id, and that of the first is the chain id too.</summary>
internal sealed class Committee
{
    public const int MaxGarbageDepth = 1 << 16;
    public const int MaxWindowRounds = 4096;
    public const int LargestPayloadLimit = 64 << 20;

    /// <summary>The most slots above the floor, which bounds a snapshot and the records that a resume needs.</summary>
    public const int MaxSlots = 1 << 20;
    public const long MaxStake = 1L << 52;

    /// <summary>A later committee travels in a header and in a handover.</summary>
    public const int MaxEncodedBytes = 256 * 1024;

    private readonly long[] _stakes;
    private readonly bool _hasEqualStakes;
    private readonly long _quorumStake;
    private readonly long _witnessStake;
    private readonly byte[] _encoded;

    /// <exception cref="InvalidDataException">The committee could not work. The message says why.</exception>
    public Committee(IReadOnlyList<Member> members, CommitteeRules rules, Descent? descent = null)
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
        _encoded = CommitteeEncoding.Write(members, rules, descent);
        EpochId = Digest.Of(_encoded);
        (ChainId, Epoch, PreviousId) = descent ?? new Descent(EpochId, 0, default);
        Base = new OutputRecord(0, default, 0, default, ChainId);
        if (descent is not null)
            CheckLater();
    }

    public IReadOnlyList<Member> Members { get; }

    public CommitteeRules Rules { get; }

    public Digest ChainId { get; }

    /// <summary>Signed statements and the schedule start with this.</summary>
    public Digest EpochId { get; }

    /// <summary>The first is 0.</summary>
    public long Epoch { get; }

    public Digest PreviousId { get; }

    /// <summary>What stands before its first commit. For a later committee, only <see cref="After"/> knows that.</summary>
    public OutputRecord Base { get; private set; }

    /// <summary>The round before its first. It has no vertices in this epoch.</summary>
    public Round Start { get; private set; }

    public ReadOnlySpan<byte> Encoded => _encoded;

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

    /// <summary>
    /// An approval of a change holds for this many rounds. A member that is near enough to take part needs far fewer.
    /// </summary>
    public int WindowRounds => Math.Min(64 * Rules.GarbageDepth, MaxWindowRounds);

    /// <summary>The longest list. So a resume's history has no more parcels in it than it may have vertices.</summary>
    public int MostLabels => HasParcels ? Math.Min(Math.Min(16 * Size, 1024), MaxSlots / Rules.GarbageDepth) : 0;

    /// <summary>More than two thirds of the stake: any two quorums share an honest member.</summary>
    public bool IsQuorum(in ValidatorSet set) => StakeOf(set) >= _quorumStake;

    /// <summary>More stake than a quorum leaves out: one of its members is honest.</summary>
    public bool IsWitnessSet(in ValidatorSet set) => StakeOf(set) >= _witnessStake;

    public long WindowOf(Round round) => round.Value / WindowRounds;

    /// <summary>Whether a commit is a checkpoint, by its leader's round and that of the commit before.</summary>
    public bool IsCheckpoint(Round previous, Round round) =>
        round.Value / Rules.CheckpointInterval > previous.Value / Rules.CheckpointInterval;

    /// <exception cref="InvalidDataException">That committee could not work, or could not follow this one.</exception>
    public Committee Next(IReadOnlyList<Member> members, CommitteeRules rules)
    {
        var next = new Committee(members, rules, new Descent(ChainId, Epoch + 1, EpochId));
        next.RequireToFollow(this);
        return next;
    }

    /// <summary>The same committee, once the last commit of the epoch before it is known.</summary>
    public Committee After(in OutputRecord last)
    {
        var placed = (Committee)MemberwiseClone();
        (placed.Base, placed.Start) = (last, last.Leader.Round);
        return placed;
    }

    /// <summary>Null if it can follow that one.</summary>
    public string? WhyNotAfter(Committee previous)
    {
        if (ChainId != previous.ChainId)
            return $"the next committee is for chain {ChainId}, and this is {previous.ChainId}";
        if (Epoch != previous.Epoch + 1 || PreviousId != previous.EpochId)
            return $"the next committee is epoch {Epoch} after {PreviousId}, but epoch {previous.Epoch} is {previous.EpochId}";
        if (Rules.Version < previous.Rules.Version)
            return $"the next committee has version {Rules.Version}; it cannot go back from {previous.Rules.Version}";
        int together = Members.Concat(previous.Members).DistinctBy(member => Convert.ToHexString(member.LinkKey)).Count();
        return together < ValidatorSet.Capacity
            ? null
            : $"the two committees have {together} members together, and may have {ValidatorSet.Capacity - 1}; change in steps";
    }

    /// <exception cref="InvalidDataException">It cannot. The message says why.</exception>
    public void RequireToFollow(Committee previous)
    {
        if (WhyNotAfter(previous) is string problem)
            throw new InvalidDataException(problem);
    }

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

    private void CheckLater()
    {
        Require(Epoch >= 1, $"the epoch is {Epoch}; after the first it is at least 1");
        Require(
            Rules.Version is >= 1 and <= CommitteeRules.LatestVersion,
            $"the committee has version {Rules.Version}, and this release runs 1 to {CommitteeRules.LatestVersion}");
        Require(
            _encoded.Length <= MaxEncodedBytes, $"the committee takes {_encoded.Length} bytes; it may take {MaxEncodedBytes}");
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
}
