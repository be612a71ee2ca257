namespace Angelfish.Protocol;

/// <summary>
/// One validator's consensus state machine. It has no I/O, clock or thread, and the same events give the same effects.
/// The host replays the log and calls <see cref="Start"/>. From then on it sets <see cref="Now"/>, hands in any number
/// of events and calls <see cref="Step"/>.
/// </summary>
internal sealed class Replica
{
    private readonly Standing _standing = new();
    private readonly Context _context;
    private readonly Parts _parts;
    private readonly Snapshots _snapshots;
    private readonly Replay _replay;
    private readonly Certificate _received;

    /// <summary>For a committee that never changes. It takes every message of a change for malformed.</summary>
    /// <param name="accounts">Where the host charges peers too.</param>
    public Replica(Committee committee, ValidatorId self, ReplicaSettings settings, IReplicaHost host, Accounts? accounts = null)
        : this(committee, self, settings, host, accounts, new Lineage(committee), null)
    {
    }

    /// <summary>For one epoch of a <see cref="Participant"/>.</summary>
    public Replica(Roster roster, Lineage lineage, ReplicaSettings settings, IReplicaHost host)
        : this(roster.Committee, roster.Self, settings, host, null, lineage, roster)
    {
    }

    private Replica(
        Committee committee, ValidatorId self, ReplicaSettings settings, IReplicaHost host, Accounts? accounts, Lineage lineage,
        Roster? roster)
    {
        if (settings.Propose == ProposePolicy.Never && committee.MayLead.Contains(self))
        {
            throw new InvalidDataException(
                $"propose is \"never\", but the committee lets validator {self} lead; set its may_lead to false");
        }

        _context = new Context(committee, self, settings, host, _standing, lineage, roster);
        Accounts = accounts ?? new Accounts(committee);
        _parts = new Parts(_context, _standing, Accounts);
        _snapshots = new Snapshots(_parts);
        _replay = new Replay(_parts, _snapshots);
        _received = new Certificate(committee);
    }

    public Accounts Accounts { get; }

    /// <summary>For the <see cref="Participant"/> and its helpers. No host touches them.</summary>
    public Parts Parts => _parts;

    public TimeSpan Now
    {
        get => _context.Now;
        set => _standing.Now = value;
    }

    public Round Round => _context.Round;

    public Position Position => _context.Position;

    public Round Floor => _parts.Rounds.Floor;

    public ValidatorSet Linked => _context.Linked;

    public int Equivocations => _parts.Checks.Equivocations;

    public long CertifiedCheckpoint => _parts.Checkpoints.CertifiedIndex;

    public int RoundsHeld => _parts.Rounds.Count;

    /// <summary>The unordered vertices in memory.</summary>
    public ReadOnlySpan<Vertex> VerticesHeld => _parts.Live.All;

    /// <summary>Whether it is fetching commits up to <see cref="CertifiedCheckpoint"/>, or the payloads of many.</summary>
    public bool IsCatchingUp => _parts.CatchUp.IsActive || CommitIndex - LastOutput.Index > Context.RoundsAhead;

    /// <summary>Whether no peer that it can reach still has the next commit of its output.</summary>
    public bool IsBehindRetention => _parts.Resumption.IsStranded;

    /// <summary>Whether it has made its epoch's last commit, or holds the certificate of the end.</summary>
    public bool IsClosing => _context.IsClosing;

    public long UnanimityMisses => _parts.Unanimity.Misses;

    public Fallback Fallback => _parts.ParcelPolicy.Fallback;

    public int ParcelsHeld => _parts.Parcels.Count;

    /// <summary>How many listed parcels it has asked leaders for.</summary>
    public long ParcelFetches => _parts.ListedParcels.Fetches;

    /// <summary>The origins that it left out of its last list, for having held up its echoes.</summary>
    public ValidatorSet RefusedOrigins => _parts.Holdups.Refused;

    public TimeSpan UsualTurn => _parts.Pace.Turn;

    public bool SignsEchoes => _parts.Unanimity.NeedsSignatures;

    /// <summary>Whether an honest peer is so far ahead that what it sends may be of no use yet.</summary>
    public bool IsBehind => IsCatchingUp || _parts.PeerRounds.ArePast(Round + Context.EchoRoundsAhead);

    public Blocker Blocker => Blocker.Of(_parts);

    public Blocker OwnBlocker => Blocker.OfOwnVertices(_parts);

    public PeerRounds PeerRounds => _parts.PeerRounds;

    /// <summary>The certificate of <see cref="CertifiedCheckpoint"/> as a message, or nothing.</summary>
    public ReadOnlySpan<byte> CheckpointCertificate => _parts.Checkpoints.Certificate;

    public long CommitIndex => _parts.Committer.CommitIndex;

    /// <summary>The last commit that is output, or will be after the next flush.</summary>
    public OutputRecord LastOutput => _parts.Output.Last;

    public Gap LastGap => _parts.Output.LastGap;

    /// <summary>Every piece of evidence, as one certificate message after another.</summary>
    public ReadOnlySpan<byte> Evidence => _parts.Checks.Evidence;

    /// <summary>A recovery lasts until a round in which it may sign has committed.</summary>
    public Signing Signing =>
        _standing.Abstention.IsStopped ? Signing.Stopped
        : _standing.Abstention.Through == Round.Genesis || _standing.Abstention.MaySign(Position.Round) ? Signing.Active
        : Signing.Recovering;

    /// <summary>If it has stopped signing, the round of the signature that made it.</summary>
    public Round UnknownSignatureRound => _standing.Abstention.Cause;

    /// <summary>The peers that have told it their round since it started. A recovery needs a quorum of them.</summary>
    public ValidatorSet Informants => _parts.Rejoin.Informants;

    /// <summary>Whether the host must flush the log, because a promise, a message or a commit waits for that.</summary>
    public bool AwaitsFlush => _context.Outbox.AwaitsFlush;

    /// <summary>Whether the slot is above the floor, and no vertex of it is certified.</summary>
    public bool IsOpen(Slot slot) => slot.Round > Floor && _parts.Rounds.Find(slot) is not { IsCertified: true };

    /// <summary>The records come in order, from the first of all or from a snapshot.</summary>
    /// <exception cref="InvalidDataException">The record cannot follow those before it.</exception>
    public void Replay(RecordKind kind, ReadOnlySpan<byte> record, LogPosition at) => _replay.Apply(kind, record, at);

    /// <summary>All that was replayed must be durable by now.</summary>
    /// <param name="recovers">Whether the log may lack something that this validator has signed.</param>
    public void Start(bool recovers = false)
    {
        _replay.Finish();
        if (recovers)
            _parts.Rejoin.Begin();
        if (!_context.TakesPart)
            return;
        _replay.SayAgain();
        _parts.Pacemaker.Start();
    }

    /// <summary>Appends a record from which a replay can start. It may be called between any two other calls.</summary>
    public void TakeSnapshot() => _snapshots.Take();

    /// <summary>Acts on the events so far, and returns when it must be called again at the latest.</summary>
    public TimeSpan Step()
    {
        if (_standing.Abstention.IsInDoubt)
            return TimeSpan.MaxValue;

        while (_parts.Voice.TryTakeDurable(out Share own))
            OnShare(_context.Self, own);

        Round before = Round;
        bool hasMoved;
        do
        {
            _standing.ForgetDeadlines();
            hasMoved = _parts.Broadcast.Step();
            _parts.Output.Step();
            _parts.Resumption.Step();
            if (_parts.Committer.Step() | _parts.CatchUp.Step())
            {
                _parts.RoundTimer.OnCommitted();
                hasMoved = true;
            }

            // A parcel names our round, so it waits until that has settled.
            if (_context.TakesPart)
                hasMoved = _parts.Pacemaker.Step() || hasMoved || _parts.OwnParcels.Step();
        }
        while (hasMoved);

        _parts.Ending.Step();
        if (!_context.TakesPart)
            return Follow();

        if (Round != before)
        {
            Accounts.OnRound(Now);
            _parts.Pace.OnRound();
        }

        _parts.Unanimity.Settle();
        _parts.Echoes.BuildCertificates();
        _parts.Claims.Step();
        _parts.Checks.Step();
        _parts.Rejoin.Step();
        _parts.VertexRepair.Step();
        _parts.MissingPayloads.Step();
        _parts.ListedParcels.Step();
        _parts.Holdups.Step();
        _parts.StatusSender.Step();
        _parts.Approvals.Step();
        _parts.FlushTimer.Step();
        if (AwaitsFlush)
            _parts.Pace.OnFlushAwaited();
        return _standing.WakeAt;
    }

    /// <summary>Any message but a payload, from the authenticated link of another member.</summary>
    public void OnMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        bool isWellFormed = !message.IsEmpty && (MessageKind)message[0] switch
        {
            MessageKind.Share or MessageKind.LightEcho => OnShareMessage(sender, message),
            MessageKind.Header => OnHeader(sender, new Header(message)),
            MessageKind.Certificate => OnCertificateMessage(sender, message),
            MessageKind.Status => _parts.RepairServer.OnStatus(sender, message),
            MessageKind.Fetch => _parts.RepairServer.OnFetch(sender, message),
            MessageKind.History => _parts.CatchUp.OnHistory(sender, message),
            MessageKind.Base => _parts.CatchUp.OnBase(sender, message),
            MessageKind.Gone => _parts.Resumption.OnGone(sender, message),
            _ => false,
        };
        _parts.Broadcast.ForgetSurplus();
        Judge(sender, message, isWellFormed);
    }

    /// <summary>Charges and reports a message, unless it was well formed.</summary>
    public void Judge(ValidatorId sender, ReadOnlySpan<byte> message, bool isWellFormed)
    {
        if (isWellFormed)
            return;
        if (!Accounts[sender].IsOverdrawn(Now))
            Accounts[sender].Traffic.Charge(Prices.Malformed, Now);
        _context.Host.Report(sender, Misbehaviour.MalformedMessage, message.IsEmpty ? default : (MessageKind)message[0]);
    }

    /// <summary>A payload message that the host has parsed and hashed. The replica only hands it on to the log.</summary>
    public void OnPayload(ValidatorId sender, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message)
    {
        bool hadReason = slot.IsParcel
            ? PayloadPrefix.TryRead(message, _context.Committee, out PayloadPrefix prefix)
                && _parts.ParcelIntake.OnParcel(sender, new Label(slot, info, prefix.Number), message)
            : _parts.Payloads.OnPayload(sender, slot, info, message);
        if (!hadReason && !IsBehind)
            Accounts[sender].Traffic.Charge(Prices.Bytes(info.Size), Now);
    }

    /// <summary>Every record that starts before <paramref name="end"/> is durable.</summary>
    public void OnFlushed(LogPosition end)
    {
        if (_context.Outbox.OnFlushed(end))
            _parts.Pace.OnFlushed();
    }

    public void OnCommitRead(ReadOnlySpan<byte> record) => _parts.Output.OnRead(record);

    public void OnLinkUp(ValidatorId peer)
    {
        _standing.Linked |= ValidatorSet.Of(peer);

        // It sends its open broadcasts again, and we may have some of them.
        Accounts[peer].OnAskedForPayload(_context.Committee.BudgetBytes);
        if (!_context.TakesPart)
            return;
        _parts.KeyGuard.Remind(peer);
        _parts.StatusSender.SendTo(ValidatorSet.Of(peer));
        _parts.VertexRepair.OnLinkUp(peer);
    }

    /// <summary>
    /// The seat has a new holder. Its payloads of the epoch before may still be on their way, and are no fault.
    /// </summary>
    public void OnSeated(ValidatorId seat)
    {
        _parts.Checks.Forget(seat);
        _parts.Resumption.Forget(seat);
        if (_context.Committee.Epoch > 0)
            Accounts[seat].OnAskedForPayload(_context.Lineage[_context.Committee.Epoch - 1].BudgetBytes);
    }

    public void OnLinkDown(ValidatorId peer)
    {
        _standing.Linked -= ValidatorSet.Of(peer);
        _parts.Unanimity.OnEcho(peer, wantsSignatures: false);
    }

    public void OnSigned(in Share share)
    {
        Statement statement = share.Statement;
        if (statement.Kind == Tag.Checkpoint)
            _parts.Checkpoints.OnSigned(share);
        else if (!statement.IsPromise)
            PetitionFor(statement).OnSigned(share);
        else if (_parts.Rounds.FindKept(statement.Round) is RoundState round)
            _parts.Voice.OnSigned(ref round.OwnShareOf(statement), share);

        if (statement.IsPromise)
            OnShare(_context.Self, share);
        else
            _parts.Voice.CountWhenDurable(share);
    }

    public void OnChecked(SignatureCheck check)
    {
        _parts.Checks.AssignBlame(check);
        if (check.Purpose == CheckPurpose.Proof)
            _parts.Echoer.OnProofChecked(check);
        if (check.Purpose == CheckPurpose.History)
            _parts.CatchUp.OnChecked(check);
        switch (check.Certificate.Kind)
        {
            case var _ when check.Purpose == CheckPurpose.OwnSignature:
                _parts.KeyGuard.OnChecked(check);
                break;
            case CertificateKind.Vertex:
                _parts.Pace.OnPairing(Now - check.AskedAt);
                _parts.Certifier.OnChecked(check);
                break;
            case CertificateKind.Timeout:
                _parts.Timeouts.OnChecked(check);
                break;
            case CertificateKind.Checkpoint:
                _parts.Checkpoints.OnChecked(check);
                break;
            case CertificateKind.Approval:
                _parts.Approvals.Petition.OnChecked(check);
                break;
            case CertificateKind.End:
                _parts.Ending.OnChecked(check);
                break;
            case CertificateKind.Evidence:
                _parts.Checks.OnEvidenceChecked(check);
                break;
            default:
                _parts.Votes.OnChecked(check);
                break;
        }
        _parts.Checks.End(check);
    }

    /// <summary>The rest of a step, for one that only completes its log.</summary>
    private TimeSpan Follow()
    {
        _parts.Checks.Step();
        _parts.MissingPayloads.Step();
        _parts.FlushTimer.Step();
        return _standing.WakeAt;
    }

    private Petition PetitionFor(in Statement statement) =>
        statement.Kind == Tag.End ? _parts.Ending.Petition : _parts.Approvals.Petition;

    private bool OnHeader(ValidatorId sender, Header header)
    {
        if (_parts.HistoryHeaders.TryTake(sender, header))
        {
            Accounts[sender].OnAnswered(header.Message.Length, Now);
            return true;
        }

        _parts.VertexRepair.OnHeader(sender, header);
        return _parts.Headers.OnHeader(sender, header);
    }

    private bool OnShareMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!Share.TryRead(message, _context.Committee, out Share share)
            || (share.Statement.Kind is Tag.Approve or Tag.End && _context.Roster is null))
        {
            return false;
        }
        if (share.Statement.Kind != Tag.Echo)
        {
            OnShare(sender, share);
            return true;
        }

        _parts.Echoes.OnPeersEcho(sender, share, wantsSignatures: message[0] == (byte)MessageKind.Share);
        _parts.Claims.OnEcho(sender, share.Statement);
        return true;
    }

    private void OnShare(ValidatorId signer, in Share share)
    {
        switch (share.Statement.Kind)
        {
            case Tag.Vote:
                _parts.KeyGuard.OnVote(signer, share);
                _parts.PeerRounds.OnVote(signer, share.Statement.Round);
                _parts.Votes.OnVote(signer, share);
                break;
            case Tag.Echo:
                _parts.Echoes.OnEcho(signer, share);
                break;
            case Tag.Timeout:
                _parts.Timeouts.OnTimeout(signer, share);
                break;
            case Tag.Approve or Tag.End:
                PetitionFor(share.Statement).OnShare(signer, share);
                break;
            default:
                _parts.Checkpoints.OnCheckpoint(signer, share);
                break;
        }
    }

    private bool OnCertificateMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!_received.TryRead(message) || _received.Kind == CertificateKind.Evidence || OfChange.Includes(_received.Kind))
            return false;
        if (_parts.KeyGuard.Suspects(sender, _received) || _received.Kind == CertificateKind.Reminder)
            return true;
        switch (_received.Kind)
        {
            case CertificateKind.Vertex:
                _parts.Certifier.OnCertificate(sender, _received);
                break;
            case CertificateKind.Timeout:
                _parts.Timeouts.OnCertificate(sender, _received);
                break;
            case CertificateKind.Checkpoint:
                _parts.Checkpoints.OnCertificate(sender, _received);
                break;
            default:
                _parts.Votes.OnCertificate(sender, _received);
                break;
        }
        return true;
    }
}
