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
    private readonly Recovery _recovery;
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
        _recovery = new Recovery(_parts);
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

    /// <summary>Whether it is fetching commits, up to <see cref="CertifiedCheckpoint"/>.</summary>
    public bool IsCatchingUp => _parts.CatchUp.IsActive;

    /// <summary>Whether a message or a commit waits for the log to be flushed.</summary>
    public bool AwaitsFlush => _context.Outbox.AwaitsFlush;

    /// <exception cref="InvalidDataException">The record cannot follow those before it.</exception>
    public void Replay(RecordKind kind, ReadOnlySpan<byte> record, LogPosition at) => _recovery.Replay(kind, record, at);

    /// <summary>All that was replayed must be durable by now.</summary>
    public void Start()
    {
        _recovery.Finish();
        _parts.Pacemaker.Start();
    }

    /// <summary>Acts on the events so far, and returns when it must be called again at the latest.</summary>
    public TimeSpan Step()
    {
        bool hasMoved;
        do
        {
            _context.WakeAt = TimeSpan.MaxValue;
            hasMoved = _parts.Broadcast.Step();
            if (_parts.Committer.Step() | _parts.CatchUp.Step())
            {
                _parts.Pacemaker.OnCommitted();
                hasMoved = true;
            }
            hasMoved |= _parts.Pacemaker.Step();
        }
        while (hasMoved);

        _parts.Certifier.BuildCertificates();
        _parts.Output.Step();
        _parts.VertexRepair.Step();
        _parts.MissingPayloads.Step();
        _parts.StatusSender.Step();
        return _context.WakeAt;
    }

    /// <summary>Any message but a payload, from the authenticated link of another member.</summary>
    public void OnMessage(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        bool isWellFormed = !message.IsEmpty && (MessageKind)message[0] switch
        {
            MessageKind.Share => OnShareMessage(sender, message),
            MessageKind.Header =>
                _parts.CatchUp.TryTake(new Header(message)) || _parts.Headers.OnHeader(sender, new Header(message)),
            MessageKind.Certificate => OnCertificateMessage(sender, message),
            MessageKind.Status => _parts.RepairServer.OnStatus(sender, message),
            MessageKind.Fetch => _parts.RepairServer.OnFetch(sender, message),
            MessageKind.History => _parts.CatchUp.OnHistory(sender, message),
            _ => false,
        };
        if (!isWellFormed)
            _context.Host.Report(sender, Misbehaviour.MalformedMessage);
    }

    /// <summary>A payload message that the host has parsed and hashed. The replica only hands it on to the log.</summary>
    public void OnPayload(ValidatorId sender, Slot slot, in PayloadInfo info, ReadOnlySpan<byte> message) =>
        _parts.Payloads.OnPayload(sender, slot, info, message);

    /// <summary>Every record that starts before <paramref name="end"/> is durable.</summary>
    public void OnFlushed(LogPosition end) => _context.Outbox.OnFlushed(end);

    public void OnLinkUp(ValidatorId peer)
    {
        _context.Linked |= ValidatorSet.Of(peer);
        _parts.StatusSender.SendTo(ValidatorSet.Of(peer));
        _parts.VertexRepair.OnLinkUp(peer);
    }

    public void OnLinkDown(ValidatorId peer) => _context.Linked -= ValidatorSet.Of(peer);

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
        OnShare(sender, share);
        return true;
    }

    private void OnShare(ValidatorId signer, in Share share)
    {
        switch (share.Statement.Kind)
        {
            case Tag.Vote:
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
