namespace Angelfish.Node;

/// <summary>What any thread may know of the replica.</summary>
internal readonly record struct ReplicaState(
    Round Round, Round Floor, ValidatorSet Linked, int Equivocations, long OrderedIndex, long CertifiedCheckpoint,
    bool IsCatchingUp, bool IsBehindRetention, Signing Signing, bool SignsEchoes, long UnanimityMisses)
{
    public static ReplicaState Of(Replica replica) => new(
        replica.Round, replica.Floor, replica.Linked, replica.Equivocations, replica.CommitIndex, replica.CertifiedCheckpoint,
        replica.IsCatchingUp, replica.IsBehindRetention, replica.Signing, replica.SignsEchoes, replica.UnanimityMisses);
}
