namespace Angelfish.Node;

/// <param name="IsOutOfStep">It has been far behind for a while, or not yet level with its peers since it started.</param>
/// <param name="OwnWaitSince">See <see cref="Mempool.AwaitedSince"/>.</param>
internal readonly record struct ReplicaState(
    Round Round, Round Floor, ValidatorSet Linked, ValidatorSet Abstaining, int Equivocations, long OrderedIndex,
    bool IsCatchingUp, bool IsBehindRetention, Signing Signing, bool SignsEchoes, long UnanimityMisses, Blocker Blocker,
    bool IsOutOfStep, TimeSpan? OwnWaitSince, DiskWatch Disk, Fallback Fallback, long ParcelFetches,
    ValidatorSet RefusedOrigins);

internal readonly record struct CertifiedCheckpoint(Statement Statement, ValidatorSet Signers, Signature Signature);

/// <summary>What any thread may know of the replica. The consensus loop keeps it up to date.</summary>
internal sealed class ReplicaView(Committee committee, ValidatorId self, Replica replica, Mempool mempool)
{
    /// <summary>A wait is looked into, and a lag counts, only once it has lasted this long.</summary>
    private static readonly TimeSpan Pause = TimeSpan.FromSeconds(1);

    private readonly Published<ReplicaState> _state = new();
    private readonly Published<CertifiedCheckpoint> _checkpoint = new();
    private readonly Certificate _certificate = new(committee);
    private (long Index, TimeSpan At) _lastOutput;
    private long _checkpointIndex;
    private DiskWatch _disk;
    private TimeSpan? _behindSince;
    private bool _hasJoined;

    public ReplicaState State => _state.Value;

    public CertifiedCheckpoint Checkpoint => _checkpoint.Value;

    /// <summary>The highest round that the peer has said it is in. It is one word, so it is read whole.</summary>
    public Round RoundOf(ValidatorId peer) => replica.PeerRounds[peer];

    public void Update(in FlushReport lastFlush)
    {
        TimeSpan now = replica.Now;
        if (_lastOutput.Index != replica.LastOutput.Index)
        {
            _lastOutput = (replica.LastOutput.Index, now);
            _hasJoined = _hasJoined || (!replica.IsBehind && KnowsRoundsOfQuorum());
        }

        bool isBehind = replica.IsCatchingUp || replica.PeerRounds.ArePast(replica.Round + Context.RoundsAhead);
        if (isBehind)
            mempool.OnBehind();
        _behindSince = isBehind ? _behindSince ?? now : null;
        _disk = _disk.After(lastFlush, replica.AwaitsFlush, now);
        TimeSpan? ownWaitSince = mempool.AwaitedSince;
        Blocker blocker = now - _lastOutput.At >= Pause ? replica.Blocker
            : now - _behindSince >= Pause ? new Blocker(Awaited.History, replica.Linked)
            : now - ownWaitSince >= Pause ? replica.OwnBlocker
            : default;
        _state.Value = new ReplicaState(
            replica.Round, replica.Floor, replica.Linked, replica.PeerRounds.Abstaining, replica.Equivocations,
            replica.CommitIndex,
            replica.IsCatchingUp, replica.IsBehindRetention, replica.Signing, replica.SignsEchoes, replica.UnanimityMisses,
            blocker, !_hasJoined || now - _behindSince >= Pause, ownWaitSince, _disk, replica.Fallback, replica.ParcelFetches,
            replica.RefusedOrigins);
        if (_checkpointIndex == replica.CertifiedCheckpoint || !_certificate.TryRead(replica.CheckpointCertificate))
            return;
        _checkpointIndex = replica.CertifiedCheckpoint;
        _checkpoint.Value = new CertifiedCheckpoint(_certificate.Statement, _certificate.Signers, _certificate.Signature);
    }

    private bool KnowsRoundsOfQuorum()
    {
        var known = ValidatorSet.Of(self);
        foreach (ValidatorId peer in replica.Linked)
        {
            if (RoundOf(peer) != Round.Genesis)
                known.Add(peer);
        }
        return committee.IsQuorum(known);
    }
}
