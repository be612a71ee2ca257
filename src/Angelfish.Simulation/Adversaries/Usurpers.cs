namespace Angelfish.Simulation;

/// <summary>As main leader it names a next committee that its state machine has not, and echoes that.</summary>
internal abstract class ChangeForger(VirtualCluster cluster, VirtualValidator self) : Adversary(cluster, self)
{
    private readonly Dictionary<Slot, byte[]?> _forgeries = [];

    /// <summary>For a main leader's header that names none.</summary>
    public static byte[] WithChange(byte[] message, Committee next, byte[] approval)
    {
        ReadOnlySpan<byte> proof = new Header(message).Certificates;
        return new WireWriter(0).Bytes(message.AsSpan(..^proof.Length)).Byte(Header.ChangeMark).Sized(next.Encoded).Bytes(proof)
            .Bytes(approval).Written.ToArray();
    }

    public override void Intercept(Envelope envelope)
    {
        if (IsOwnHeader(envelope) && new Header(envelope.Message) is { NextCommittee.IsEmpty: true, Slot: Slot slot }
            && Leads(slot.Round))
        {
            if (!_forgeries.TryGetValue(slot, out byte[]? forgery))
            {
                _forgeries[slot] = forgery =
                    Forge(slot.Round) is (Committee next, byte[] approval) ? WithChange(envelope.Message, next, approval) : null;
            }

            envelope.Message = forgery ?? envelope.Message;
        }
        else if (Said(envelope) is { Kind: Tag.Echo } echo && _forgeries.GetValueOrDefault(echo.Slot) is byte[] forgery)
        {
            envelope.Message = Signed(EchoOf(forgery));
        }
    }

    protected abstract (Committee Next, byte[] Approval)? Forge(Round round);
}

/// <summary>
/// Tries to hand the chain to itself alone: in its header, and in handovers to members and guests. Their certificates have its
/// own signature only, or a true one for another committee or commit. It also spoils its approvals and ends.
/// </summary>
internal sealed class ForgedChanges(VirtualCluster cluster, VirtualValidator self) : ChangeForger(cluster, self)
{
    private Committee Coup => field ??= Cluster.Committee.Next(
        [VirtualCluster.MemberOf(Self.Body.Id.Value)], Cluster.Committee.Rules with { LeadersPerRound = 1 });

    public override void Intercept(Envelope envelope)
    {
        base.Intercept(envelope);
        if (Said(envelope) is { Kind: Tag.Approve or Tag.End })
            envelope.Message = [.. envelope.Message[..^Signature.Size], .. Self.Signer.Sign(Statement.Timeout(First))];
        if (HandoverMessage.TryRead(envelope.Message, out HandoverMessage real))
        {
            HandoverMessage lie = Random.Next(2) == 0
                ? new(real.Epoch, real.Last, Coup.Encoded, real.Certificate)
                : new(real.Epoch, real.Last with { TotalTransactions = 1L << 40 }, real.NextCommittee, real.Certificate);
            envelope.Message = [.. lie.Write(new WireWriter(0))];
        }
    }

    protected override (Committee, byte[])? Forge(Round round) =>
        Random.Next(3) > 0
            ? null
            : (Coup, CertificateOf(
                CertificateKind.Approval, Statement.Approve(Cluster.Committee.WindowOf(round), Coup.EpochId),
                Cluster.Committee.Everyone));

    protected override void OnRound(Round round)
    {
        if (round.Value % 8 != 0 || Cluster.Agreement.Log is not [.., VirtualCommit last])
            return;
        Statement end = Statement.End(last.Record, Coup.EpochId);
        byte[] certificate = CertificateOf(CertificateKind.End, end, Random.Pick(Cluster.Committee.Everyone, Allies));
        byte[] handover = [.. new HandoverMessage(Cluster.Committee.Epoch, last.Record, Coup.Encoded, certificate).Write(new(0))];
        SendToHonest(Signed(end));
        foreach (VirtualValidator machine in Cluster.Machines.Where(each => each.Adversary is null))
            Send(Cluster.IdOf(machine.Id), handover);
    }
}

/// <summary>
/// Keeps its approvals to itself, and as main leader completes any change that honest members have ever approved, however long
/// ago and whether or not they have withdrawn it.
/// </summary>
internal sealed class LateApprovals(VirtualCluster cluster, VirtualValidator self) : ChangeForger(cluster, self)
{
    private readonly SeenShares _seen = new(cluster);
    private readonly Dictionary<Digest, Committee> _files = [];

    /// <summary>A test may have it wait until this round.</summary>
    public Round NotBefore { get; set; }

    public int Attempts { get; private set; }

    public override void Intercept(Envelope envelope)
    {
        base.Intercept(envelope);
        envelope.IsDropped = Said(envelope) is { Kind: Tag.Approve };
    }

    public override void OnReceiving(ValidatorId sender, byte[] message)
    {
        if (message is [(byte)MessageKind.Share, (byte)Tag.Approve, ..] && _seen.Note(sender, message) is not null
            && Cluster.Validators[sender.Value].Body.Prepared is Committee file)
        {
            _files[file.EpochId] = file;
        }
    }

    protected override (Committee, byte[])? Forge(Round round)
    {
        VirtualValidator[] allies = [.. Cluster.Validators.Where(validator => Allies.Contains(validator.Id))];
        foreach (Statement approval in _seen.Statements.Where(_ => round >= NotBefore).OrderBy(_ => Random.Next()))
        {
            if (_files.TryGetValue(approval.Digest, out Committee? file)
                && _seen.Aggregate(CertificateKind.Approval, approval, allies) is byte[] certificate)
            {
                Attempts++;
                return (file, certificate);
            }
        }

        return null;
    }
}
