namespace Angelfish.Protocol;

/// <summary>What all parts of the state machine may read: who we are, the time, where we stand, and the way out.</summary>
internal sealed class Context
{
    /// <summary>Messages for rounds further ahead than this are dropped.</summary>
    public const int RoundsAhead = 64;

    /// <summary>An echo waits while its round is further ahead than this, so our round bounds all that we have signed.</summary>
    public const int EchoRoundsAhead = 8;

    private readonly Standing _standing;

    public Context(
        Committee committee, ValidatorId self, ReplicaSettings settings, IReplicaHost host, Standing standing, Lineage lineage,
        Roster? roster)
    {
        (Lineage, Roster, IsMember) = (lineage, roster, self.Value < committee.Size);
        (standing.Round, standing.Position) = (committee.Start, new Position(committee.Start, 0));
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

    /// <summary>One that is not follows the certified log, and signs nothing.</summary>
    public bool IsMember { get; }

    public Lineage Lineage { get; }

    /// <summary>Null for a replica that runs without a <see cref="Participant"/>. Its committee never changes.</summary>
    public Roster? Roster { get; }

    /// <summary>The next committee, once we have made this epoch's last commit.</summary>
    public Committee? Successor => _standing.Successor;

    /// <summary>The certified end of this epoch. Our log may not have reached it.</summary>
    public Handover? End => Lineage.EndOf(Committee.Epoch);

    /// <summary>Whether we know that nothing which we propose now will be ordered.</summary>
    public bool IsClosing => Successor is not null || End is not null;

    /// <summary>
    /// A member goes on in every role until it has both the last commit and its certificate. With only one of them it could not
    /// bring the others there, and they may need it for a quorum.
    /// </summary>
    public bool TakesPart => IsMember && (Successor is null || End is null);

    public ReplicaSettings Settings { get; }

    public IReplicaHost Host { get; }

    public Schedule Schedule { get; }

    public Domain Domain { get; }

    /// <summary>For a message or record that is handed on at once.</summary>
    public WireWriter Scratch { get; }

    public Outbox Outbox { get; }

    public TimeSpan Now => _standing.Now;

    public ValidatorSet Linked => _standing.Linked;

    /// <summary>Whom to ask for what we lack. Once the epoch has ended, its members may all be gone.</summary>
    public ValidatorSet Sources => End is null ? Linked : Linked | _standing.Reached;

    public ValidatorSet Elsewhere => _standing.Elsewhere;

    public TimeSpan ShortestRound => _standing.ShortestRound;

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

    public bool MaySign(Round round) => IsMember && _standing.Abstention.MaySign(round);

    public bool MaySay(in Statement statement) =>
        !_standing.Abstention.IsInDoubt && MaySign(statement.IsPromise ? statement.Round : Round);
}
