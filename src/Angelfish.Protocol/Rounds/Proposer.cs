using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>Whether we have a vertex for a round, and what goes into it.</summary>
internal sealed class Proposer(
    Context context, RoundTable rounds, Dag dag, Headers headers, Payloads payloads, Votes votes, Timeouts timeouts,
    OwnVertices own, PeerRounds peerRounds, RoundTimer timer, ParcelStore parcels, OwnParcels ownParcels, Carrier carrier,
    Approvals approvals)
{
    private readonly List<Edge> _edges = new((2 * context.Committee.Size) + context.ReservedVertices);
    private readonly WireWriter _header = new(context.Reserve(Header.UsualLeadersBytes(context.Committee)));
    private readonly WireWriter _proof = new(context.Reserve(Header.UsualMaxBytes(context.Committee)));
    private (Round Round, bool IsProposer) _turn;

    public bool KnowsOfTransactions => headers.WithTransactions > 0 || own.NextPayloadBytes > 0 || !parcels.Origins.IsEmpty;

    public bool Announces(RoundState round) =>
        context.Settings.Propose == ProposePolicy.Always || round.Leaders.Contains(context.Self)
        || ((ownParcels.NeedVertex || own.HasRequeued) && HasPayloadFor(round));

    public bool IsDue(RoundState round) =>
        !round.HasProposed && context.MaySign(round.Round) && (round.OwnVote.Statement.Announces || Announces(round));

    public bool TryPropose(RoundState round)
    {
        // Only another process with our key can have filled the slot.
        if (round[context.Self] is { IsCertified: true } or { Live.HasHeader: true })
            return false;
        Position previous = default;
        _proof.Clear();
        if (round.MainLeader == context.Self && (timer.Idles(HasReasonToLead(round)) || !TryWriteProof(round, out previous)))
        {
            return false;
        }

        Propose(round, previous);
        return true;
    }

    /// <summary>An announced vertex goes out now at the latest. Only a main leader's is dropped, for want of a proof.</summary>
    public void OnLeaving(RoundState round)
    {
        if (round.OwnVote.Statement.Announces && round.MainLeader != context.Self && IsDue(round))
            TryPropose(round);
    }

    /// <summary>Takes in a vertex of ours that is in the log, new or replayed.</summary>
    public void Adopt(in ProposalRecord record, Header header, LogPosition at)
    {
        var payload = new StoredPayload(header.Payload, record.PayloadAt);
        rounds.Get(header.Slot.Round).HasProposed = true;
        if (rounds.Get(header.Slot).Payload.At != payload.At)
            payloads.Hold(header.Slot, payload);
        headers.HoldLogged(header, at);
        own.OnProposed(header.Slot.Round, payload, record.Replaces);
    }

    private bool HasReasonToLead(RoundState round) =>
        KnowsOfTransactions || round.IsOursAwaited || !approvals.CertificateFor(round.Round).IsEmpty;

    /// <summary>A vertex below the peers' floor could never be ordered, so transactions wait until we have caught up.</summary>
    private bool HasPayloadFor(RoundState round) =>
        context.Settings.Propose != ProposePolicy.Never && !context.IsClosing && own.HasRoomForNextPayload && IsOurTurn(round)
        && !peerRounds.ArePast(round.Round + context.Committee.Rules.GarbageDepth + 1);

    private bool IsOurTurn(RoundState round)
    {
        if (context.Settings.ProposeRate >= 1 || round.Leaders.Contains(context.Self))
            return true;
        if (_turn.Round != round.Round)
            _turn = (round.Round, context.Schedule.IsProposer(round.Round, context.Self, context.Settings.ProposeRate));
        return _turn.IsProposer;
    }

    private bool TryWriteProof(RoundState round, out Position previous)
    {
        previous = new Position(dag.HighestLeaderRound, rounds.Find(dag.HighestLeaderRound)?.LeadersDelivered ?? 0);
        if (previous.Round >= round.Round)
            return false;
        for (Round skipped = previous.Round + 1; skipped < round.Round; skipped++)
        {
            if (!TryAddToProof(timeouts.CertificateOf(skipped)))
                return false;
        }
        return previous.Round == context.Committee.Start || previous.Leaders == context.LeadersPerRound
            || TryAddToProof(votes.NoVoteCertificate(previous));
    }

    private bool TryAddToProof(ReadOnlySpan<byte> certificate)
    {
        _proof.Bytes(certificate);
        return !certificate.IsEmpty;
    }

    private void Propose(RoundState round, Position previous)
    {
        var slot = new Slot(round.Round, context.Self);
        (StoredPayload payload, Round replaces) = HasPayloadFor(round) ? own.NextPayload(slot) : default;
        dag.ChooseEdges(round.Round, previous, _edges);
        Header.Write(_header, slot, payload.Info, CollectionsMarshal.AsSpan(_edges));
        if (round.MainLeader == context.Self)
        {
            carrier.WriteList(_header.Position(previous), round.Round, previous, own.BudgetLeft - payload.Info.Size);
            if (approvals.Next is Committee next && TryAddToProof(approvals.CertificateFor(round.Round)))
                _header.Byte(Header.ChangeMark).Sized(next.Encoded);
        }
        var header = new Header(_header.Bytes(_proof.Written).Written);
        var record = new ProposalRecord(payload.At, replaces);
        Adopt(record, header, context.Outbox.Append(RecordKind.Proposal, record.Write(context.Scratch), header.Message));
        context.Outbox.Send(context.Peers, header.Message);
        if (!payload.Info.IsEmpty)
            context.Outbox.SendStored(context.Peers - peerRounds.FarBehind, payload.At, slot);
    }
}
