namespace Angelfish.Node;

/// <param name="IsOutOfStep">It has been far behind for a while, or not yet level with its peers since it started.</param>
/// <param name="OwnWaitSince">See <see cref="Mempool.AwaitedSince"/>.</param>
/// <param name="Linked">The members that it has a link to, in whatever epoch they are.</param>
internal readonly record struct ReplicaState(
    Round Round, Round Floor, ValidatorSet Linked, ValidatorSet Abstaining, int Equivocations, long OrderedIndex,
    bool IsCatchingUp, bool IsBehindRetention, Signing Signing, bool SignsEchoes, long UnanimityMisses, Blocker Blocker,
    bool IsOutOfStep, TimeSpan? OwnWaitSince, DiskWatch Disk, Fallback Fallback, long ParcelFetches,
    ValidatorSet RefusedOrigins, bool LacksSigningKey);

internal readonly record struct CertifiedCheckpoint(Statement Statement, ValidatorSet Signers, Signature Signature, long Epoch);

/// <summary>Where a validator stands in a change of committee. See <see cref="Participant"/> for each part.</summary>
internal readonly record struct ChangeState(
    bool IsMember, Committee? Prepared, ValidatorSet Approvers, ValidatorSet NotReady, ValidatorSet NotArrived, bool MayStop);

/// <summary>What any thread may know of the replica. The consensus loop keeps it up to date.</summary>
internal sealed class ReplicaView(Participant participant, Mempool mempool)
{
    /// <summary>A wait is looked into, and a lag counts, only once it has lasted this long.</summary>
    private static readonly TimeSpan Pause = TimeSpan.FromSeconds(1);

    private readonly Published<ReplicaState> _state = new();
    private readonly Published<CertifiedCheckpoint> _checkpoint = new();
    private readonly Published<ChangeState> _change = new();
    private volatile Present _present = new(participant.Replica, new(participant.Committee), participant.Committee.Size);
    private (long Index, TimeSpan At) _lastOutput;
    private long _checkpointIndex;
    private DiskWatch _disk;
    private TimeSpan? _behindSince;
    private bool _hasJoined;

    public ReplicaState State => _state.Value;

    public ChangeState Change => _change.Value;

    public CertifiedCheckpoint Checkpoint => _checkpoint.Value;

    /// <summary>The highest round that the peer has said it is in. It is one word, so it is read whole.</summary>
    public Round RoundOf(ValidatorId peer) =>
        _present is var present && peer.Value < present.Size ? present.Replica.PeerRounds[peer] : Round.Genesis;

    /// <summary>
    /// At the start. A replica knows only its own epoch's checkpoints, so until it has one the latest is looked for in the log.
    /// </summary>
    /// <exception cref="InvalidDataException">The log is damaged there.</exception>
    public void RecallCheckpoint(IOutputLog log, long firstCommit)
    {
        if (participant.Replica.CertifiedCheckpoint > 0)
            return;
        for (long index = participant.Committee.Base.Index; index >= firstCommit; index--)
        {
            if (log.FindCheckpoint(index) is not { IsNone: false } at)
                continue;
            Committee committee = participant.Lineage.At(index);
            var certificate = new Certificate(committee);
            if (!certificate.TryRead(log.ReadMessage(at), CertificateKind.Checkpoint))
                continue;
            _checkpoint.Value = new(certificate.Statement, certificate.Signers, certificate.Signature, committee.Epoch);
            return;
        }
    }

    public void Update(in FlushReport lastFlush, bool hasSigningKey)
    {
        (Replica replica, TimeSpan now) = (participant.Replica, participant.Now);
        if (_present.Replica != replica)
            _present = new Present(replica, new(participant.Committee), participant.Committee.Size);
        bool isMember = participant.IsMember, isPrepared = participant.Prepared is not null;
        _change.Value = new ChangeState(
            isMember, participant.Prepared, isPrepared ? participant.Approvers : default,
            isPrepared ? participant.NotReady : default, isMember ? default : participant.NotArrived,
            !isMember && participant.MayStop);
        if (_lastOutput.Index != replica.LastOutput.Index)
        {
            _lastOutput = (replica.LastOutput.Index, now);
            _hasJoined = _hasJoined || (isMember && !replica.IsBehind && KnowsRoundsOfQuorum());
        }

        bool isBehind = replica.IsCatchingUp || replica.PeerRounds.ArePast(replica.Round + Context.RoundsAhead);
        if (isBehind)
            mempool.OnBehind();
        _behindSince = isBehind ? _behindSince ?? now : null;
        _disk = _disk.After(lastFlush, replica.AwaitsFlush, now);
        TimeSpan? ownWaitSince = mempool.AwaitedSince;
        Blocker blocker = !isMember ? default
            : now - _lastOutput.At >= Pause ? replica.Blocker
            : now - _behindSince >= Pause ? new Blocker(Awaited.History, replica.Linked)
            : now - ownWaitSince >= Pause ? replica.OwnBlocker
            : default;
        _state.Value = new ReplicaState(
            replica.Round, replica.Floor, participant.Linked & participant.Committee.Everyone, replica.PeerRounds.Abstaining,
            replica.Equivocations, replica.CommitIndex,
            replica.IsCatchingUp, replica.IsBehindRetention, replica.Signing, replica.SignsEchoes, replica.UnanimityMisses,
            blocker, !_hasJoined || now - _behindSince >= Pause, ownWaitSince, _disk, replica.Fallback, replica.ParcelFetches,
            replica.RefusedOrigins, isMember && !hasSigningKey);
        UpdateCheckpoint(replica);
    }

    private void UpdateCheckpoint(Replica replica)
    {
        Certificate certificate = _present.Certificate;
        if (_checkpointIndex >= replica.CertifiedCheckpoint || !certificate.TryRead(replica.CheckpointCertificate))
            return;
        _checkpointIndex = replica.CertifiedCheckpoint;
        _checkpoint.Value = new(certificate.Statement, certificate.Signers, certificate.Signature, participant.Epoch);
    }

    private bool KnowsRoundsOfQuorum()
    {
        var known = ValidatorSet.Of(participant.Roster.Self);
        foreach (ValidatorId peer in participant.Replica.Linked)
        {
            if (RoundOf(peer) != Round.Genesis)
                known.Add(peer);
        }
        return participant.Committee.IsQuorum(known);
    }

    private sealed record Present(Replica Replica, Certificate Certificate, int Size);
}
