namespace Angelfish.Fuzz;

/// <summary>Takes every effect, and carries out none.</summary>
internal sealed class IdleHost(ValidatorId machine = default) : IEpochHost
{
    private long _end = 1 << 20;

    public int NextPayloadBytes => 0;

    public StoredPayload SealPayload(Slot slot, int maxBytes) => default;

    public (Label, LogPosition) SendParcel(in ValidatorSet recipients, Slot slot, int maxBytes) => default;

    public bool Holds(Member member) => member.LinkKey[0] == machine.Value;

    public void OnRoster(Roster roster) { }

    public void Abandon(LogPosition payload) { }

    public void Requeue(LogPosition parcel) { }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail) => new(_end++);

    public TimeSpan RoundTrip(ValidatorId peer) => default;

    public TimeSpan LastHeard(ValidatorId peer) => default;

    public void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about) { }

    public void Sign(in Statement statement) { }

    public void Check(SignatureCheck check) { }

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message) { }

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot) { }

    public void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog) { }

    public void ReadCommit(long index) { }

    public void Output(ReadOnlySpan<byte> record) { }

    public void SkipTo(in OutputRecord commit) { }
}
