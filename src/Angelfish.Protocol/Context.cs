namespace Angelfish.Protocol;

/// <summary>What all parts of the state machine may read: who we are, the time, where we stand, and the way out.</summary>
internal sealed class Context
{
    /// <summary>Messages for rounds further ahead than this are dropped.</summary>
    public const int RoundsAhead = 64;

    /// <summary>An echo waits while its round is further ahead than this, so our round bounds all that we have signed.</summary>
    public const int EchoRoundsAhead = 8;

    private readonly Standing _standing;

    public Context(Committee committee, ValidatorId self, ReplicaSettings settings, IReplicaHost host, Standing standing)
    {
        (Committee, Self, Settings, Host, _standing) = (committee, self, settings, host, standing);
        Peers = committee.Everyone - ValidatorSet.Of(self);
        Schedule = new Schedule(committee);
        Domain = new Domain(committee.ChainId, Reserve(Header.UsualLeadersBytes(committee) + (Digest.Size * ReservedEntries)));
        Scratch = new WireWriter(Reserve(8192));
        Outbox = new Outbox(host, Reserve(4096));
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

    public TimeSpan Now => _standing.Now;

    public ValidatorSet Linked => _standing.Linked;

    /// <summary>While the log is replayed, nothing is signed, sent or appended.</summary>
    public bool IsReplaying => _standing.IsReplaying;

    /// <summary>The highest round that we have entered. Unless we abstain, we have voted in it.</summary>
    public Round Round => _standing.Round;

    /// <summary>The last committed leader.</summary>
    public Position Position => _standing.Position;

    /// <summary>Whether we sign nothing at all, until further notice.</summary>
    public bool Abstains => _standing.Abstention.IsTotal;

    public int LeadersPerRound => Committee.Rules.LeadersPerRound;

    /// <summary>
    /// Up to 21 members, enough for a validator that lags by the whole window. A vertex grows with the committee, so a larger one
    /// gets fewer rounds' worth, or touching them all would take most of a start.
    /// </summary>
    public int ReservedVertices =>
        Reserve(Math.Clamp(1 << 15 >> int.Log2(Committee.Size), 4 * Committee.Size, (RoundsAhead + 32) * Committee.Size));

    /// <summary>The vertices and parcels of one commit.</summary>
    public int ReservedEntries => ReservedVertices + Reserve(Committee.MostLabels);

    public int Reserve(int count) => Settings.Preallocate ? count : 0;

    /// <summary>
    /// Every timer is this one question, asked again on each step. No timer outlives the state that asks it, so none
    /// can fire stale.
    /// </summary>
    public bool HasPassed(TimeSpan deadline) => _standing.HasPassed(deadline);

    public bool MaySign(Round round) => _standing.Abstention.MaySign(round);

    public bool MaySay(in Statement statement) =>
        !_standing.Abstention.IsInDoubt && MaySign(statement.Kind == Tag.Checkpoint ? Round : statement.Round);
}
