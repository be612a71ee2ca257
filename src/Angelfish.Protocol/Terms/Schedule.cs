using System.Buffers.Binary;

namespace Angelfish.Protocol;

/// <summary>Who leads each round, and who proposes in it under a fixed propose rate. Both come from the epoch id alone.</summary>
internal sealed class Schedule(Committee committee)
{
    private readonly Domain _domain = new(committee.EpochId);
    private readonly ValidatorId[] _proposers = new ValidatorId[committee.Size];

    // Two cycles are remembered, because rounds on both sides of a cycle's end are in use together.
    private readonly ValidatorId[][] _orders =
        [new ValidatorId[committee.MayLead.Count], new ValidatorId[committee.MayLead.Count]];
    private readonly long[] _cycles = [-1, -1];

    /// <summary>
    /// The leader at an index of the round's list; index 0 is the main leader, and the others go back through the
    /// cycle.
    /// </summary>
    public ValidatorId Leader(Round round, int index)
    {
        (long cycle, long turn) = Math.DivRem(round.Value - 1, _orders[0].Length);
        ValidatorId[] order = _orders[cycle & 1];
        if (_cycles[cycle & 1] != cycle)
        {
            Shuffle(committee.MayLead, Tag.Leaders, cycle, order);
            _cycles[cycle & 1] = cycle;
        }
        return order[(turn - index + order.Length) % order.Length];
    }

    public bool IsProposer(Round round, ValidatorId member, double rate)
    {
        Shuffle(committee.Everyone, Tag.Proposers, round.Value, _proposers);
        return _proposers.AsSpan().IndexOf(member) < (int)Math.Round(rate * committee.Size, MidpointRounding.AwayFromZero);
    }

    /// <summary>The inside-out Fisher-Yates shuffle, with one hash for each draw.</summary>
    private void Shuffle(in ValidatorSet members, Tag tag, long number, ValidatorId[] order)
    {
        int placed = 0;
        foreach (ValidatorId member in members)
        {
            Digest draw = Digest.Of(_domain.Begin(tag).Int64(number).UInt16(placed).Written);
            int place = (int)(BinaryPrimitives.ReadUInt64LittleEndian(draw) % (ulong)(placed + 1));
            order[placed++] = order[place];
            order[place] = member;
        }
    }
}
