namespace Angelfish.Protocol;

/// <summary>
/// One validator's consensus state machine. It has no I/O, clock or thread, and the same events give the same effects.
/// The host replays the log and calls <see cref="Start"/>. From then on it sets <see cref="Now"/>, hands in any number
/// of events and calls <see cref="Step"/>.
/// </summary>
internal sealed class Replica
{
    private readonly Context _context;
    private readonly Parts _parts;
    private readonly Snapshots _snapshots;
    private readonly Replay _replay;
    private readonly Certificate _received;

    public Replica(Committee committee, ValidatorId self, ReplicaSettings settings, IReplicaHost host)
    {
        if (settings.Propose == ProposePolicy.Never && committee.MayLead.Contains(self))
        {
            throw new InvalidDataException(
                $"propose is \"never\", but the committee lets validator {self} lead; set its may_lead to false");
        }

        _context = new Context(committee, self, settings, host);
        _parts = new Parts(_context);
        _snapshots = new Snapshots(_parts);
        _replay = new Replay(_parts, _snapshots);
        _received = new Certificate(committee);
    }

    public TimeSpan Now
    {
        get => _context.Now;
        set => _context.Now = value;
    }

    public Round Round => _context.Round;

    public Position Position => _context.Position;

    public Round Floor => _parts.Rounds.Floor;

    public ValidatorSet Linked => _context.Linked;

    public int Equivocations => _parts.Checks.Equivocations;

    public long CertifiedCheckpoint => _parts.Checkpoints.CertifiedIndex;

    /// <summary>
    /// The rounds and unordered vertices in memory, and the most unordered payload bytes echoed for one author.
    /// </summary>
    public (int Rounds, int Vertices, long PayloadBytes) Held =>
        (_parts.Rounds.Count, _parts.Live.All.Length, _parts.Echoer.MostEchoedBytes);

    /// <summary>Whether it is fetching commits up to <see cref="CertifiedCheckpoint"/>, or the payloads of many.</summary>
    public bool IsCatchingUp => _parts.CatchUp.IsActive || CommitIndex - LastOutput.Index > Context.RoundsAhead;

    /// <summary>Whether no peer that it can reach still has the next commit of its output.</summary>
    public bool IsBehindRetention => _parts.Resumption.IsStranded;

    public long UnanimityMisses => _context.Unanimity.Misses;

    public bool SignsEchoes => _context.Unanimity.NeedsSignatures;

    /// <summary>Whether an honest peer is so far ahead that what it sends may be of no use yet.</summary>
    public bool IsBehind => IsCatchingUp || _context.PeerRounds.ArePast(Round + Context.EchoRoundsAhead);

    public Blocker Blocker => Blocker.Of(_parts);

    public PeerRounds PeerRounds => _context.PeerRounds;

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
        _context.Abstention.IsStopped ? Signing.Stopped
        : _context.Abstention.Through == Round.Genesis || _context.Abstention.MaySign(Position.Round) ? Signing.Active
        : Signing.Recovering;

    /// <summary>If it has stopped signing, the round of the signature that made it.</summary>
    public Round UnknownSignatureRound => _context.Abstention.Cause;

    /// <summary>The peers that have told it their round since it started. A recovery needs a quorum of them.</summary>
    public ValidatorSet Informants => _parts.Rejoin.Informants;

    /// <summary>Whether the host must flush the log, because a promise, a message or a commit waits for that.</summary>
    public bool AwaitsFlush => _context.Outbox.AwaitsFlush;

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
        _replay.SayAgain();
        _parts.Pacemaker.Start();
    }

    /// <summary>Appends a record from which a replay can start. It may be called between any two other calls.</summary>
    public void TakeSnapshot() => _snapshots.Take();

    /// <summary>Acts on the events so far, and returns when it must be called again at the latest.</summary>
    public TimeSpan Step()
    {
        if (_context.Abstention.IsInDoubt)
            return TimeSpan.MaxValue;

        bool hasMoved;
        do
        {
            _context.WakeAt = TimeSpan.MaxValue;
            hasMoved = _parts.Broadcast.Step();
            _parts.Output.Step();
            _parts.Resumption.Step();
            if (_parts.Committer.Step() | _parts.CatchUp.Step())
            {
                _parts.Pacemaker.OnCommitted();
                hasMoved = true;
            }
            hasMoved |= _parts.Pacemaker.Step();
        }
        while (hasMoved);

        _parts.Certifier.BuildCertificates();
        _parts.Rejoin.Step();
        _parts.VertexRepair.Step();
        _parts.MissingPayloads.Step();
        _parts.StatusSender.Step();
        _parts.FlushTimer.Step();
        return _context.WakeAt;
    }

    /// <summary>Any message but a payload, from the authenticated link of another member.</summary>
    public void OnMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        bool isWellFormed = !message.IsEmpty && (MessageKind)message[0] switch
        {
            MessageKind.Share or MessageKind.LightEcho => OnShareMessage(sender, message),
            MessageKind.Header =>
                _parts.CatchUp.TryTake(new Header(message)) || _parts.Headers.OnHeader(sender, new Header(message)),
            MessageKind.Certificate => OnCertificateMessage(sender, message),
            MessageKind.Status => _parts.RepairServer.OnStatus(sender, message),
            MessageKind.Fetch => _parts.RepairServer.OnFetch(sender, message),
            MessageKind.History => _parts.CatchUp.OnHistory(sender, message),
            MessageKind.Base => _parts.CatchUp.OnBase(sender, message),
            MessageKind.Gone => _parts.Resumption.OnGone(sender, message),
            _ => false,
        };
        if (!isWellFormed)
            _context.Host.Report(sender, Misbehaviour.MalformedMessage, message.IsEmpty ? default : (MessageKind)message[0]);
    }

    /// <summary>A payload message that the host has parsed and hashed. The replica only hands it on to the log.</summary>
    /// <returns>Whether it was wanted.</returns>
    public bool OnPayload(ValidatorId sender, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message) =>
        _parts.Payloads.OnPayload(sender, slot, info, message);

    /// <summary>Every record that starts before <paramref name="end"/> is durable.</summary>
    public void OnFlushed(LogPosition end) => _context.Outbox.OnFlushed(end);

    public void OnCommitRead(ReadOnlySpan<byte> record) => _parts.Output.OnRead(record);

    public void OnLinkUp(ValidatorId peer)
    {
        _context.Linked |= ValidatorSet.Of(peer);
        _parts.KeyGuard.Remind(peer);
        _parts.StatusSender.SendTo(ValidatorSet.Of(peer));
        _parts.VertexRepair.OnLinkUp(peer);
    }

    public void OnLinkDown(ValidatorId peer)
    {
        _context.Linked -= ValidatorSet.Of(peer);
        _context.Unanimity.OnEcho(peer, wantsSignatures: false);
    }

    public void OnSigned(in Share share)
    {
        Statement statement = share.Statement;
        if (statement.Kind == Tag.Checkpoint)
            _parts.Checkpoints.OnSigned(share);
        else if (statement.Kind == Tag.Echo)
            _parts.Rounds.FindKept(statement.Slot)?.Echo.OnSigned(_context, share);
        else if (statement.Kind == Tag.Vote)
            _parts.Rounds.FindKept(statement.Round)?.OwnVote.OnSigned(_context, share);
        else
            _parts.Rounds.FindKept(statement.Round)?.OwnTimeout.OnSigned(_context, share);
        OnShare(_context.Self, share);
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
                _parts.Certifier.OnChecked(check);
                break;
            case CertificateKind.Timeout:
                _parts.Timeouts.OnChecked(check);
                break;
            case CertificateKind.Checkpoint:
                _parts.Checkpoints.OnChecked(check);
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

    private bool OnShareMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!Share.TryRead(message, _context.Committee, out Share share))
            return false;
        if (share.Statement.Kind == Tag.Echo)
            _parts.Certifier.OnPeersEcho(sender, share, wantsSignatures: message[0] == (byte)MessageKind.Share);
        else
            OnShare(sender, share);
        return true;
    }

    private void OnShare(ValidatorId signer, in Share share)
    {
        switch (share.Statement.Kind)
        {
            case Tag.Vote:
                _parts.KeyGuard.OnVote(signer, share);
                _parts.Votes.OnVote(signer, share);
                break;
            case Tag.Echo:
                _parts.Certifier.OnEcho(signer, share);
                break;
            case Tag.Timeout:
                _parts.Timeouts.OnTimeout(signer, share);
                break;
            default:
                _parts.Checkpoints.OnCheckpoint(signer, share);
                break;
        }
    }

    private bool OnCertificateMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!_received.TryRead(message) || _received.Kind == CertificateKind.Evidence)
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
