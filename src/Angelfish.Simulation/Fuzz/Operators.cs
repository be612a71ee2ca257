namespace Angelfish.Simulation;

/// <summary>
/// The people who change the committee in a fuzzed run. They are careless: some get a file late or never, some get a rival file,
/// and some take theirs back. Every committee that they write has a quorum of <paramref name="reliable"/> machines.
/// </summary>
internal sealed class Operators(VirtualCluster cluster, ValidatorSet reliable, TimeSpan beat)
{
    private readonly List<Committee> _files = [cluster.Committee];
    private bool _haveAgreed;

    /// <summary>All that have been written, and the first.</summary>
    public IReadOnlyList<Committee> Files => _files;

    /// <summary>The latest that any honest validator knows to be certified.</summary>
    public Committee Latest
    {
        get
        {
            foreach (VirtualValidator machine in cluster.Machines.Where(each => each.Adversary is null))
                field = machine.Participant?.Lineage.Latest is Committee known && !(field?.Epoch >= known.Epoch) ? known : field;
            return field ?? cluster.Committee;
        }
    }

    private Random Random => cluster.Random;

    /// <summary>The members of the committee that run on these machines.</summary>
    public static ValidatorSet MembersOn(Committee committee, ValidatorSet machines) =>
        ValidatorSet.Of(
            committee.Members.Index().Where(each => machines.Contains(new ValidatorId(each.Item.LinkKey[0])))
                .Select(each => new ValidatorId(each.Index)));

    public void OnBeat()
    {
        Committee latest = Latest;
        bool isOpen = _files[^1].Epoch > latest.Epoch;
        if (Random.Next(isOpen ? 40 : 4) == 0)
        {
            Committee file = Draft(latest);
            int careless = Random.Pick(0, 0, 0, 1, 4);
            foreach (VirtualValidator machine in cluster.Machines.Where(_ => Random.Next(8) >= careless))
                cluster.Time.After(Random.Next(3) * beat, () => Give(machine, file));
        }
        else if (isOpen && Random.Next(30) == 0)
        {
            Random.Pick<VirtualValidator>(cluster.Machines).Prepare(null);
        }

        Guide();
    }

    /// <summary>One who is linked to nobody that knows more is told of the next change, by any node that it can reach.</summary>
    public void Guide()
    {
        foreach (VirtualValidator lost in cluster.Machines.Where(each => each.Participant is not null))
        {
            VirtualValidator[] informed =
            [
                .. cluster.Machines.Where(each => each.Participant?.Lineage.Count > lost.Participant?.Lineage.Count
                    && each.Adversary is null && cluster.Network.CanReach?.Invoke(each.Id, lost.Id) != false),
            ];
            if (informed.Length > 0 && !informed.Any(lost.MayLinkTo))
                lost.Consult(informed[0]);
        }
    }

    /// <summary>All agree on one file, which must then be ordered. It needs only the machines that are healed.</summary>
    public Committee Agree(ValidatorSet healed)
    {
        reliable &= healed;
        Committee file = Draft(Latest);
        Array.ForEach(cluster.Machines, machine => Give(machine, file));
        _haveAgreed = true;
        return file;
    }

    private void Give(VirtualValidator machine, Committee file)
    {
        if (!_haveAgreed && !(machine.Prepared?.Epoch > file.Epoch))
            machine.Prepare(file);
    }

    private Committee Draft(Committee present)
    {
        while (true)
        {
            List<Member> members = DraftMembers(present);
            int mayLead = members.Count(member => member.MayLead);
            if (members.Count < 2 || 3 * members.Sum(each => each.MayLead ? each.Stake : 0) <= members.Sum(each => each.Stake))
                continue;
            CommitteeRules rules = Random.Next(2) == 0 ? present.Rules : DraftRules(present.Rules, mayLead);
            Committee next = present.Next(members, rules with { LeadersPerRound = Math.Min(rules.LeadersPerRound, mayLead) });
            if (next.IsQuorum(MembersOn(next, reliable)))
            {
                _files.Add(next);
                return next;
            }
        }
    }

    private List<Member> DraftMembers(Committee present)
    {
        List<Member> members = [.. present.Members];
        int[] outside =
            [.. Enumerable.Range(0, cluster.Machines.Length).Except(members.Select(member => (int)member.LinkKey[0]))];
        Random.Shuffle(outside);
        if (Random.Next(5) == 0)
            members.Clear();
        for (int leavers = Random.Pick(0, 0, 1, 1, 2); leavers > 0 && members.Count > 0; leavers--)
            members.RemoveAt(Random.Next(members.Count));
        foreach (int joiner in outside.Take(members.Count == 0 ? Random.Next(3, 8) : Random.Pick(0, 1, 1, 2, 3)))
            members.Insert(Random.Next(members.Count + 1), VirtualCluster.MemberOf(joiner));
        for (int index = 0; index < members.Count; index++)
        {
            if (Random.Next(6) == 0)
            {
                members[index] = VirtualCluster.MemberOf(
                    members[index].LinkKey[0], Random.Pick(1, 1, 2, 5), Random.Next(4) > 0, (byte)Random.Next(3));
            }
        }

        return members;
    }

    private CommitteeRules DraftRules(CommitteeRules present, int mayLead)
    {
        int depth = Random.Pick(4, 4, 6, 16, 64);
        return new CommitteeRules
        {
            Version = Random.Next(3) == 0 ? present.Version : CommitteeRules.LatestVersion,
            LeadersPerRound = Random.Pick(1, 1, 2, mayLead),
            GarbageDepth = depth,
            CheckpointInterval = Random.Next(1, Math.Min(depth, 8) + 1),
            MaxPayloadBytes = Random.Pick(12, 24, 1200),
            ScheduleSeed = present.ScheduleSeed,
        };
    }
}
