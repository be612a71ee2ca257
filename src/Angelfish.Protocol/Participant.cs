namespace Angelfish.Protocol;

/// <summary>
/// One validator through all epochs. It runs a <see cref="Protocol.Replica"/> for each in turn, as a member or as a guest that
/// follows the certified log, and hands that replica only what belongs to its epoch. A host drives it as it would a replica.
/// </summary>
internal sealed class Participant
{
    private readonly ReplicaSettings _settings;
    private readonly IEpochHost _host;
    private readonly HandoverChecks _handovers;
    private Instance? _instance;
    /// <summary>The prepared committee, if it can follow the one that we run.</summary>
    private Committee? _approvable;
    private int _handoversSeated;
    private bool _hasStarted;

    /// <summary>The latest epoch that we saw, as a guest, to be under way. That stays true when its members unlink.</summary>
    private long _settledEpoch;

    /// <param name="first">The committee of epoch 0, whichever epoch the validator joins in.</param>
    public Participant(Committee first, ReplicaSettings settings, IEpochHost host)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(first.Epoch, 0);
        (_settings, _host, Lineage) = (settings, host, new Lineage(first));
        _handovers = new HandoverChecks(Lineage, host);
    }

    public Lineage Lineage { get; }

    /// <summary>That of the present epoch. It is there to be looked at; events go through the participant.</summary>
    public Replica Replica => Present.Replica;

    public Roster Roster => Present.Roster;

    public Committee Committee => Roster.Committee;

    public long Epoch => Committee.Epoch;

    public bool IsMember => Context.IsMember;

    /// <summary>What the operator has given it, until a committee of that epoch is certified.</summary>
    public Committee? Prepared { get; private set; }

    /// <summary>The seats that are linked, in whatever epoch.</summary>
    public ValidatorSet Linked => Present.Presences.Linked;

    /// <summary>The members that have approved the prepared committee for the present window.</summary>
    public ValidatorSet Approvers => Replica.Parts.Approvals.Approvers;

    /// <summary>The members of the prepared committee that could not take over now, by their indexes there.</summary>
    public ValidatorSet NotReady => (Prepared?.Everyone ?? default) - Present.Presences.Ready();

    /// <summary>The members that are not known to have begun the present epoch. One that has left waits for them.</summary>
    public ValidatorSet NotArrived => Context.Peers - Present.Presences.Arrived;

    /// <summary>Not as a guest, and not once it has approved a committee without itself, or has seen one ordered.</summary>
    public bool TakesTransactions =>
        IsMember && ((Context.End?.Next ?? Context.Successor ?? Approved) is not Committee next || IsIn(next));

    /// <summary>Whether it has left, and the committee after its own no longer needs anything from it.</summary>
    public bool MayStop =>
        Lineage.Count > 0 && !IsIn(Lineage.Latest) && !(Prepared is Committee next && IsIn(next))
        && (!IsIn(Lineage[Lineage.Count - 1]) || _settledEpoch == Lineage.Count);

    public TimeSpan Now
    {
        get;
        set
        {
            field = value;
            _instance?.Replica.Now = value;
        }
    }

    private Instance Present => _instance ??= Open(0);

    private Context Context => Replica.Parts.Context;

    private Committee? Approved => Replica.Parts.Approvals is { HasApproved: true } approvals ? approvals.Next : null;

    /// <summary>As <see cref="Replica.Replay"/>. An epoch begins in the log with a snapshot of its replica.</summary>
    public void Replay(RecordKind kind, ReadOnlySpan<byte> record, LogPosition at)
    {
        var reader = new WireReader(record);
        if (kind == RecordKind.Snapshot && SnapshotMark.Read(ref reader).Epoch is EpochMark mark
            && mark.Number > (_instance?.Roster.Committee.Epoch ?? -1))
        {
            Lineage.Load(ref reader);
            _instance = mark.Number <= Lineage.Count
                ? Open(mark.Number)
                : throw new InvalidDataException($"a snapshot of epoch {mark.Number} lacks the committee");
        }

        Replica.Replay(kind, record, at);
    }

    /// <summary>As <see cref="Replica.Start"/>.</summary>
    public void Start(bool recovers = false)
    {
        _hasStarted = true;
        Begin(recovers);
    }

    /// <summary>
    /// Takes the operator's next committee, or with null takes it back. The host has checked its proofs of possession, keeps it
    /// durably, and gives it again after each start. One whose epoch is already certified is let go.
    /// </summary>
    /// <exception cref="InvalidDataException">It cannot follow the latest committee. The message says why.</exception>
    public void Prepare(Committee? next)
    {
        if (next is not null && (next.ChainId != Lineage.Latest.ChainId || next.Epoch == Lineage.Count + 1))
            next.RequireToFollow(Lineage.Latest);
        Prepared = next;
        if (_hasStarted)
            Present.Presences.OnRoster(Seat());
    }

    /// <summary>
    /// Takes the next handover from a file or another node, for a validator that knows no present member. It is verified like a
    /// peer's, and <see cref="Lineage"/> grows if it is good. Returns whether it was well formed.
    /// </summary>
    public bool Offer(ReadOnlySpan<byte> handover) => _handovers.OnHandover(null, handover);

    /// <summary>Acts on the events so far, and returns when it must be called again at the latest.</summary>
    public TimeSpan Step()
    {
        while (true)
        {
            ConsiderChange();
            if (Replica.Step() is var wakeAt && Replica.Parts.Standing.Abstention.IsInDoubt)
                return wakeAt;
            if (Context.End is not Handover end || !Replica.Parts.Output.HasReleased(end.Last.Index))
                break;
            Cross(end);
        }

        if (_handoversSeated != Lineage.Count || Roster.NextFarewell <= Now)
            Present.Presences.OnRoster(Seat());
        Context.HasPassed(Roster.NextFarewell);
        Present.Presences.Step();
        if (!IsMember && Replica.CertifiedCheckpoint > 0 && Committee.IsQuorum(Present.Presences.Arrived))
            _settledEpoch = Epoch;
        return Replica.Parts.Standing.WakeAt;
    }

    /// <summary>Any message but a payload that the host could parse.</summary>
    /// <param name="epoch">The one that its stream has last named, or 0.</param>
    public void OnMessage(ValidatorId sender, long epoch, ReadOnlySpan<byte> message)
    {
        if (message is [(byte)MessageKind.Presence, ..])
            Replica.Judge(sender, message, Present.Presences.OnPresence(sender, message));
        else if (message is [(byte)MessageKind.Handover, ..])
            Replica.Judge(sender, message, _handovers.OnHandover(Roster[sender], message));
        else if (IsFellow(sender, epoch) && !IsLateAnswer(message))
            Replica.OnMessage(sender, message);
        else
            Replica.Judge(sender, message, Replica.Parts.Outsiders.OnMessage(sender, epoch, message));
    }

    /// <summary>The host has parsed it by the rules of <see cref="Committee"/>.</summary>
    public void OnPayload(ValidatorId sender, long epoch, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message)
    {
        bool isOfOurEpoch = IsFellow(sender, epoch) && slot.Round > Committee.Start;
        if (isOfOurEpoch || Replica.Parts.Outsiders.TryWant(sender, slot, info, message))
            Replica.OnPayload(sender, slot, info, message);
    }

    /// <param name="epoch">The one in which the signature was asked for.</param>
    public void OnSigned(long epoch, in Share share)
    {
        if (epoch == Epoch)
            Replica.OnSigned(share);
    }

    public void OnChecked(SignatureCheck check)
    {
        if (check.Purpose != CheckPurpose.Handover)
        {
            if (check.Committee.Epoch == Epoch)
                Replica.OnChecked(check);
        }
        else if (_handovers.OnChecked(check, out Contact? forger) is byte[] handover)
        {
            Replica.Parts.Ending.Hold(handover);
        }
        else if (forger is not null && Roster.Find(forger.Member.LinkKey) is ValidatorId seat)
        {
            _host.Report(seat, Misbehaviour.BadCertificate);
        }
    }

    public void OnFlushed(LogPosition end) => Replica.OnFlushed(end);

    public void OnCommitRead(ReadOnlySpan<byte> record) => Replica.OnCommitRead(record);

    public void OnLinkUp(ValidatorId seat) => Present.Presences.OnLinkUp(seat);

    public void OnLinkDown(ValidatorId seat) => Present.Presences.OnLinkDown(seat);

    private void ConsiderChange()
    {
        Replica.Parts.Approvals.Consider(_approvable, isReady: _approvable?.IsQuorum(Present.Presences.Ready()) == true);
        Replica.Parts.Standing.ShortestRound = _approvable is null ? default : Present.Presences.RoundForLaggards();
    }

    private bool IsIn(Committee committee)
    {
        for (int index = 0; index < committee.Size; index++)
        {
            if (_host.Holds(committee.Members[index]))
                return true;
        }

        return false;
    }

    /// <summary>
    /// Votes and light echoes count unverified, and two epochs run the same rounds, so this is what keeps them apart.
    /// </summary>
    private bool IsFellow(ValidatorId sender, long epoch) => epoch == Epoch && sender.Value < Committee.Size && Context.TakesPart;

    /// <summary>What we asked for in an earlier epoch may come in this one, by whose rules it could be malformed.</summary>
    private bool IsLateAnswer(ReadOnlySpan<byte> message) =>
        Epoch > 0 && message is [(byte)MessageKind.Header or (byte)MessageKind.Payload, .. var rest]
        && new WireReader(rest).RoundOrGenesis() <= Committee.Start;

    private Instance Open(long epoch, Roster? before = null)
    {
        var roster = new Roster(Lineage[epoch], _host.Holds, before);

        // We may have led in an epoch that is replayed, or lead in one for which our operator was not asked.
        bool mustLead = _settings.Propose == ProposePolicy.Never && roster.Committee.MayLead.Contains(roster.Self);
        ReplicaSettings settings = mustLead ? _settings with { Propose = ProposePolicy.Adaptive } : _settings;
        var replica = new Replica(roster, Lineage, settings, _host) { Now = Now };
        return new Instance(replica, roster, new Presences(replica, roster));
    }

    /// <summary>The host learns of the epoch before the replica asks it for anything.</summary>
    private void Begin(bool recovers, Roster? before = null)
    {
        ValidatorSet seated = Roster.Seats | Seat(before);
        Replica.Start(recovers);
        Present.Presences.OnRoster(seated);
    }

    /// <summary>Returns the seats that have a new holder.</summary>
    private ValidatorSet Seat(Roster? before = null)
    {
        Prepared = Prepared?.Epoch > Lineage.Count ? Prepared : null;

        // Those whom a handover makes unwanted must still get it. One that has left would else never learn that it may stop.
        TimeSpan grace = _handoversSeated == Lineage.Count ? default : _settings.MaxTimeout;
        (_approvable, _handoversSeated) = (Prepared?.WhyNotAfter(Committee) is null ? Prepared : null, Lineage.Count);
        ValidatorSet seated = Roster.Invite(Lineage, Prepared, before, Now, grace);
        foreach (ValidatorId seat in seated)
            Replica.Accounts.Open(seat);
        _host.OnRoster(Roster);
        return seated;
    }

    /// <summary>
    /// The snapshot is the one record that begins the epoch, so after a crash all of this has happened or none.
    /// </summary>
    private void Cross(Handover end)
    {
        (Replica old, Roster oldRoster) = (Replica, Roster);
        old.Parts.Checkpoints.Log(end.Last.Index, end.Certificate);
        _instance = Open(Epoch + 1, oldRoster);
        Inheritance.Pass(old, Replica, _host);
        Replica.TakeSnapshot();
        Context.Outbox.AskForFlush();
        Begin(recovers: false, oldRoster);
    }

    private sealed record Instance(Replica Replica, Roster Roster, Presences Presences);
}
