using System.Diagnostics;

namespace Angelfish.Node;

/// <summary>A node's directory, read without its keys and without changing anything.</summary>
internal sealed record StoredNode(CommitteeFile File, LogOwner Owner, KeyRing Ring, LogFiles Log)
{
    public Committee Committee => File.Committee;

    public static StoredNode Read(string directory)
    {
        var settings = SettingVariables.Read(directory);
        CommitteeFile first = NodeSetup.ReadCommittee(directory, settings, out ValidatorId? founder).Given.First;
        var ring = KeyRing.ReadPublic(directory, first, founder);
        return new StoredNode(first, NodeSetup.OwnerOf(first.Committee, founder, ring), ring, NodeFiles.LogOf(directory));
    }

    /// <summary>The state in which a validator would start.</summary>
    public Participant Replay()
    {
        var participant = new Participant(Committee, new ReplicaSettings { Preallocate = false }, new NoHost(Ring));
        int[] segments = LogDirectory.RequireSegments(Log);
        using var scan = new LogScan(Log, Owner);
        scan.ThrowIfDamaged(scan.Run(LogReplay.FindStart(Log, segments), segments[^1], participant.Replay));
        return participant;
    }

    /// <summary>A replay has no effect but its reports.</summary>
    private sealed class NoHost(KeyRing ring) : IEpochHost
    {
        public int NextPayloadBytes => 0;

        public bool Holds(Member member) => ring.Holds(member);

        public void OnRoster(Roster roster) => throw new UnreachableException();

        public void Abandon(LogPosition payload) => throw new UnreachableException();

        public void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about)
        {
        }

        public StoredPayload SealPayload(Slot slot, int maxBytes) => throw new UnreachableException();

        public (Label, LogPosition) SendParcel(in ValidatorSet recipients, Slot slot, int maxBytes) =>
            throw new UnreachableException();

        public void Requeue(LogPosition parcel) => throw new UnreachableException();

        public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail) =>
            throw new UnreachableException();

        public void Sign(in Statement statement) => throw new UnreachableException();

        public void Check(SignatureCheck check) => throw new UnreachableException();

        public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message) => throw new UnreachableException();

        public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot) => throw new UnreachableException();

        public void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog) => throw new UnreachableException();

        public void ReadCommit(long index) => throw new UnreachableException();

        public void Output(ReadOnlySpan<byte> record) => throw new UnreachableException();

        public void SkipTo(in OutputRecord commit) => throw new UnreachableException();

        public TimeSpan RoundTrip(ValidatorId peer) => throw new UnreachableException();

        public TimeSpan LastHeard(ValidatorId peer) => throw new UnreachableException();
    }
}
