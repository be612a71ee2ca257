namespace Angelfish.Node;

internal readonly record struct ReplicaState(
    Round Round, Round Floor, ValidatorSet Linked, ValidatorSet Abstaining, int Equivocations, long OrderedIndex,
    bool IsCatchingUp, bool IsBehindRetention, Signing Signing, bool SignsEchoes, long UnanimityMisses, Blocker Blocker);

internal readonly record struct CertifiedCheckpoint(Statement Statement, ValidatorSet Signers, Signature Signature);

/// <summary>What any thread may know of the replica. The consensus loop keeps it up to date.</summary>
internal sealed class ReplicaView(Committee committee, Replica replica)
{
    /// <summary>What blocks the output is worked out only when it has stood still for this long.</summary>
    private static readonly TimeSpan Pause = TimeSpan.FromSeconds(1);

    private readonly Published<ReplicaState> _state = new();
    private readonly Published<CertifiedCheckpoint> _checkpoint = new();
    private readonly Certificate _certificate = new(committee);
    private (long Index, TimeSpan At) _lastOutput;
    private long _checkpointIndex;

    public ReplicaState State => _state.Value;

    public CertifiedCheckpoint Checkpoint => _checkpoint.Value;

    /// <summary>The highest round that the peer has said it is in. It is one word, so it is read whole.</summary>
    public Round RoundOf(ValidatorId peer) => replica.PeerRounds[peer];

    public void Update()
    {
        if (_lastOutput.Index != replica.LastOutput.Index)
            _lastOutput = (replica.LastOutput.Index, replica.Now);
        _state.Value = new ReplicaState(
            replica.Round, replica.Floor, replica.Linked, replica.PeerRounds.Abstaining, replica.Equivocations,
            replica.CommitIndex,
            replica.IsCatchingUp, replica.IsBehindRetention, replica.Signing, replica.SignsEchoes, replica.UnanimityMisses,
            replica.Now - _lastOutput.At >= Pause ? replica.Blocker : default);
        if (_checkpointIndex == replica.CertifiedCheckpoint || !_certificate.TryRead(replica.CheckpointCertificate))
            return;
        _checkpointIndex = replica.CertifiedCheckpoint;
        _checkpoint.Value = new CertifiedCheckpoint(_certificate.Statement, _certificate.Signers, _certificate.Signature);
    }
}
