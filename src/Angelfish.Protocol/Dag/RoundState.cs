namespace Angelfish.Protocol;

/// <summary>What is kept of a round above the floor, and for a while below it to serve peers.</summary>
internal sealed class RoundState(Committee committee)
{
    private readonly SlotState[] _slots = [.. Enumerable.Range(0, committee.Size).Select(_ => new SlotState())];
    private readonly ValidatorId[] _leaders = new ValidatorId[committee.Rules.LeadersPerRound];

    public OwnShare OwnVote;
    public OwnShare OwnTimeout;
    public ValidatorSet Echoed;
    public ValidatorSet Certified;
    public ValidatorSet Delivered;

    public Round Round { get; private set; }

    public ReadOnlySpan<ValidatorId> Leaders => _leaders;

    public ValidatorId MainLeader => _leaders[0];

    public ReadOnlySpan<SlotState> Slots => _slots;

    public bool HasProposed { get; set; }

    /// <summary>Whether a peer has asked for our vertex, so that as main leader we must not idle.</summary>
    public bool IsOursAwaited { get; set; }

    public LogPosition TimeoutCertificateAt { get; set; }

    public bool HasTimeoutCertificate => !TimeoutCertificateAt.IsNone;

    /// <summary>The votes and timeouts, from the first one until the position passes the round.</summary>
    public Ballot? Ballot { get; set; }

    /// <summary>How many leaders, counted from the first, are in the DAG.</summary>
    public int LeadersDelivered
    {
        get
        {
            int count = 0;
            while (count < _leaders.Length && Delivered.Contains(_leaders[count]))
                count++;
            return count;
        }
    }

    public SlotState this[ValidatorId author] => _slots[author.Value];

    /// <summary>The place of a vote, timeout or echo of ours in this round.</summary>
    public ref OwnShare OwnShareOf(scoped in Statement statement) =>
        ref statement.Kind == Tag.Vote ? ref OwnVote
        : ref statement.Kind == Tag.Timeout ? ref OwnTimeout
        : ref this[statement.Slot.Author].Echo;

    public void Reset(Round round, Schedule schedule)
    {
        (Round, HasProposed, IsOursAwaited, TimeoutCertificateAt, Ballot) = (round, false, false, default, null);
        (OwnVote, OwnTimeout, Echoed, Certified, Delivered) = (default, default, default, default, default);
        for (int index = 0; index < _leaders.Length; index++)
            _leaders[index] = schedule.Leader(round, index);
        for (int author = 0; author < _slots.Length; author++)
            _slots[author].Reset(new Slot(round, new ValidatorId(author)));
    }
}
