namespace Angelfish.Protocol;

/// <summary>What all parts of the state machine share: who we are, the time, where we stand, and the way out.</summary>
internal sealed class Context
{
    /// <summary>Messages for rounds further ahead than this are dropped.</summary>
    public const int RoundsAhead = 64;

    /// <summary>An echo waits while its round is further ahead than this, so our round bounds all that we have signed.</summary>
    public const int EchoRoundsAhead = 8;

    public Context(Committee committee, ValidatorId self, ReplicaSettings settings, IReplicaHost host)
    {
        (Committee, Self, Settings, Host) = (committee, self, settings, host);
        Peers = committee.Everyone - ValidatorSet.Of(self);
        Schedule = new Schedule(committee);
        Domain = new Domain(committee.ChainId, Reserve(Header.UsualMaxBytes(committee) + (Digest.Size * ReservedVertices)));
        Scratch = new WireWriter(Reserve(8192));
        Outbox = new Outbox(host, Reserve(4096));
        Patience = new Patience(settings.Timeout, committee.Size);
        PeerRounds = new PeerRounds(this);
        Slack = new Slack(this);
        Unanimity = new Unanimity(this);
    }

    public Committee Committee { get; }

    public ValidatorId Self { get; }

    public ValidatorSet Peers { get; }

    public ReplicaSettings Settings { get; }

    public IReplicaHost Host { get; }

    public Schedule Schedule { get; }

    public Domain Domain { get; }

    /// <summary>For a message or record that is handed on at once.</summary>
    public WireWriter Scratch { get; }

    public Outbox Outbox { get; }

    public Patience Patience { get; }

    public PeerRounds PeerRounds { get; }

    public Slack Slack { get; }

    public Unanimity Unanimity { get; }

    public Abstention Abstention { get; } = new();

    /// <summary>While the log is replayed, nothing is signed, sent or appended.</summary>
    public bool IsReplaying { get; set; } = true;

    public ValidatorSet Linked { get; set; }

    /// <summary>The highest round that we have entered. Unless we abstain, we have voted in it.</summary>
    public Round Round { get; set; }

    public TimeSpan RoundEnteredAt { get; set; }

    /// <summary>The last committed leader.</summary>
    public Position Position { get; set; }

    public TimeSpan Now { get; set; }

    /// <summary>The earliest deadline that <see cref="HasPassed"/> has seen in this step.</summary>
    public TimeSpan WakeAt { get; set; }

    /// <summary>Whether a peer has shown itself to be well ahead since we last sent a status.</summary>
    public bool SeemsBehind { get; set; }

    public int LeadersPerRound => Committee.Rules.LeadersPerRound;

    public TimeSpan IdleInterval => Settings.IdleInterval < Settings.Timeout / 4 ? Settings.IdleInterval : Settings.Timeout / 4;

    /// <summary>Enough for a validator that lags by the whole window, within 32 MiB or so for the largest committees.</summary>
    public int ReservedVertices => Reserve(Math.Min(Committee.Size * (RoundsAhead + 32), 1 << 18 >> int.Log2(Committee.Size)));

    public int Reserve(int count) => Settings.Preallocate ? count : 0;

    /// <summary>
    /// Every timer is this one question, asked again on each step. No timer outlives the state that asks it, so none
    /// can fire stale.
    /// </summary>
    public bool HasPassed(TimeSpan deadline)
    {
        if (deadline <= Now)
            return true;
        if (deadline < WakeAt)
            WakeAt = deadline;
        return false;
    }

    public bool IsTooFarAhead(Round round)
    {
        bool isTooFar = round > Round + RoundsAhead && !IsReplaying;
        SeemsBehind |= isTooFar;
        return isTooFar;
    }

    public bool MaySay(in Statement statement) =>
        !Abstention.IsInDoubt && Abstention.MaySign(statement.Kind == Tag.Checkpoint ? Round : statement.Round);

    public void Send(in ValidatorSet recipients, in Fetch fetch) => Outbox.Send(recipients, fetch.Write(Scratch));
}
