namespace Angelfish.Protocol;

/// <summary>
/// What a main leader may list. Committed leaders form one chain of <c>previous</c>, and none lists what its chain has listed, so
/// no parcel is ordered twice. The leader and those who echo it ask the same questions here.
/// </summary>
internal sealed class ListRule(Context context, RoundTable rounds, ParcelStore store)
{
    private readonly List<Vertex> _chain = new(context.Committee.ParcelRounds);

    public static bool IsInTime(in Label label, Round round, Committee committee) =>
        label.Slot.Round > committee.Start && label.Slot.Round <= round && round <= label.Slot.Round + committee.ParcelRounds;

    /// <summary>
    /// Finds the uncommitted leaders that a leader of this round follows, from a delivered one on. It fails for a chain that
    /// passes over the position: we do not know the lists below that, and such a leader never commits.
    /// </summary>
    public bool TryFollow(Round round, Round previous)
    {
        _chain.Clear();
        while (previous > context.Position.Round && previous >= round - context.Committee.ParcelRounds)
        {
            if (rounds.FindLeader(previous) is not { State.IsDelivered: true } leader)
                return false;
            _chain.Add(leader);
            previous = leader.Header.Previous.Round;
        }
        return previous >= context.Position.Round;
    }

    /// <summary>Whether the chain that was just followed lists this parcel.</summary>
    public bool ChainLists(in Label label, in Digest name)
    {
        foreach (Vertex leader in _chain)
        {
            if (leader.Header.Labels.Contains(label))
                return true;
        }
        return store.Find(name) is { IsOrdered: true };
    }
}
