namespace Angelfish.Protocol;

/// <summary>
/// The world outside a <see cref="Participant"/>. Every <see cref="ValidatorId"/> in a call, either way, is a seat in the latest
/// roster, and every message and signature is of that roster's epoch.
/// </summary>
internal interface IEpochHost : IReplicaHost
{
    /// <summary>
    /// Whether that member is this validator. It stays true of keys that have been destroyed since, for the replay.
    /// </summary>
    bool Holds(Member member);

    /// <summary>
    /// From now on the host links to the peers in this roster and to no others. If its epoch is a new one, the host says so on
    /// each stream before it sends more there, and drops the reads for peers that it has not yet answered.
    /// </summary>
    void OnRoster(Roster roster);

    /// <summary>
    /// This payload or parcel of ours was not ordered, and we cannot propose it again: we have left the committee, or it is over
    /// the new limit.
    /// </summary>
    void Abandon(LogPosition payload);
}
