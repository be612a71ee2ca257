namespace Angelfish.Protocol;

internal enum Misbehaviour
{
    MalformedMessage,
    BadShare,
    BadCertificate,
    Equivocation,
}

/// <summary>
/// The world outside the state machine. No method may call back into the <see cref="Replica"/>: results come later,
/// as events. Spans are valid during the call only. The replica makes the sends and outputs wait for the log itself.
/// </summary>
internal interface IReplicaHost
{
    /// <summary>The size of the smallest payload that could be sealed now, or 0 if no transaction waits.</summary>
    int NextPayloadBytes { get; }

    /// <summary>Takes waiting transactions, and appends them as a <see cref="RecordKind.Payload"/> record.</summary>
    StoredPayload SealPayload(Slot slot, int maxBytes);

    /// <summary>
    /// Takes waiting transactions, appends them likewise as a parcel, and sends that at once. The host gives it its number.
    /// </summary>
    (Label Label, LogPosition At) SendParcel(in ValidatorSet recipients, Slot slot, int maxBytes);

    /// <summary>This parcel of ours will never be ordered, so its transactions wait again, ahead of the others.</summary>
    void Requeue(LogPosition parcel);

    /// <summary>Appends one record of two parts. <see cref="Replica.OnFlushed"/> says when it is durable.</summary>
    LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail);

    /// <summary>Answered by <see cref="Replica.OnSigned"/>.</summary>
    void Sign(in Statement statement);

    /// <summary>Answered by <see cref="Replica.OnChecked"/>. The host has the object until then.</summary>
    void Check(SignatureCheck check);

    /// <summary>Like the two below, this may lose the message.</summary>
    void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message);

    /// <summary>Sends the message that a record holds; a payload goes under <paramref name="slot"/>.</summary>
    void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot);

    /// <summary>Sends what the <see cref="Archive"/> answers, from the log.</summary>
    /// <param name="isBacklog">Whether it is served after all else.</param>
    void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog = false);

    /// <summary>
    /// Reads a durable <see cref="RecordKind.Commit"/> record. Answered in order by <see cref="Replica.OnCommitRead"/>.
    /// </summary>
    void ReadCommit(long index);

    /// <summary>
    /// The next commit, with all its payloads, is durable. The bytes are those of its <see cref="RecordKind.Output"/> record.
    /// </summary>
    void Output(ReadOnlySpan<byte> record);

    /// <summary>
    /// The output passes over all up to this commit. Our payloads on their way may have been ordered in the gap.
    /// </summary>
    void SkipTo(in OutputRecord commit);

    /// <summary>When the link last showed any sign of life.</summary>
    TimeSpan LastHeard(ValidatorId peer);

    /// <summary>The shortest round trip that the link has shown.</summary>
    TimeSpan RoundTrip(ValidatorId peer);

    /// <param name="about">The kind of a malformed message.</param>
    void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about = default);
}
