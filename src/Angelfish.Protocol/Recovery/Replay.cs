namespace Angelfish.Protocol;

/// <summary>Rebuilds the state machine from its log, through the same parts that built it the first time.</summary>
internal sealed class Replay(Parts parts, Snapshots snapshots)
{
    private readonly Context _context = parts.Context;
    private readonly Certificate _certificate = new(parts.Context.Committee);
    private readonly HeaderRules _rules = new(parts.Context.Committee, parts.Context.Schedule);

    private bool _hasBegun;

    public void Apply(RecordKind kind, ReadOnlySpan<byte> record, LogPosition at)
    {
        var reader = new WireReader(record);
        ReadOnlySpan<byte> message = record[Math.Min(record.Length, Records.MessageAt(kind))..];
        (bool isFirst, _hasBegun) = (!_hasBegun, true);
        switch (kind)
        {
            case RecordKind.Promise or RecordKind.Unanimous or RecordKind.Committed:
                Statement statement = Statement.Read(ref reader, _context.Committee);
                Require(reader.IsDone && statement.Round > parts.Rounds.Floor, kind);
                Require(kind == RecordKind.Promise ? statement.IsPromise : statement.Kind == Tag.Echo, kind);
                if (kind == RecordKind.Promise)
                    RestorePromise(statement);
                else if (kind == RecordKind.Unanimous)
                    parts.Certifier.CertifyByUnanimity(statement);
                else
                    parts.Certifier.CertifyByCommit(statement.Slot, statement.Digest);
                break;
            case RecordKind.Message when message is [(byte)MessageKind.Header, ..]:
                parts.Headers.HoldLogged(new Header(message), at);
                break;
            case RecordKind.Handover when _context.Roster is not null:
                _context.Lineage.Add(record);
                break;
            case RecordKind.Checkpoint when Certificate.IsEnd(message):
                Require(_context.End is not null, kind);
                break;
            case RecordKind.Message or RecordKind.Checkpoint:
                Require(_certificate.TryRead(message) && TryRestoreCertificate(kind, at), kind);
                break;
            case RecordKind.Payload:
                Require(PayloadPrefix.TryRead(message, _context.Committee, out PayloadPrefix prefix), kind);
                if (prefix.Slot.IsParcel)
                    parts.ParcelIntake.Replay(new Label(prefix.Slot, PayloadInfo.Read(record), prefix.Number), at);
                else
                    parts.Payloads.Hold(prefix.Slot, new StoredPayload(PayloadInfo.Read(record), at));
                break;
            case RecordKind.Proposal:
                Require(_rules.IsWellFormed(new Header(message)) && new Header(message).Slot.Author == _context.Self, kind);
                parts.Proposer.Adopt(ProposalRecord.Read(ref reader), new Header(message), at);
                break;
            case RecordKind.Commit:
                parts.Broadcast.Step();
                parts.Committer.Replay(record);
                break;
            case RecordKind.Output:
                parts.Output.Replay(record);
                break;
            case RecordKind.Snapshot when isFirst:
                snapshots.Load(ref reader);
                Require(reader.IsDone, kind);
                break;
            case RecordKind.Resume:
                Require(NamesOnlyMembers(record), kind);
                parts.Resumption.Replay(record);
                break;
            case RecordKind.Abstain:
                parts.Rejoin.Replay(ref reader);
                Require(reader.IsDone, kind);
                break;
            case RecordKind.Snapshot or RecordKind.Skipped or RecordKind.Stop:
                break;
            default:
                throw new InvalidDataException($"record kind {(int)kind} is unknown");
        }
    }

    /// <summary>Delivers what the last records allow. From here on the replica may append.</summary>
    public void Finish()
    {
        parts.Broadcast.Step();
        parts.Standing.IsReplaying = false;
    }

    /// <summary>What we said that may still decide something is signed again, and so counted and sent.</summary>
    public void SayAgain()
    {
        for (Round round = _context.Position.Round; round <= _context.Round; round++)
        {
            if (parts.Rounds.Find(round) is not RoundState state)
                continue;
            parts.Voice.Sign(ref state.OwnVote);
            parts.Voice.Sign(ref state.OwnTimeout);
        }
        foreach (Vertex vertex in parts.Live.All)
        {
            parts.Live.Touch(vertex);
            if (!vertex.State.IsCertified)
                parts.Voice.Sign(ref vertex.State.Echo);
        }
        parts.Checkpoints.Sign();
    }

    private static void Require(bool condition, RecordKind kind)
    {
        if (!condition)
            throw new InvalidDataException($"a {kind} record is malformed");
    }

    private bool NamesOnlyMembers(ReadOnlySpan<byte> record)
    {
        List<OutputVertex> vertices = [];
        Slot leader = OutputRecord.Read(record, vertices).Leader;
        return !leader.IsParcel && vertices.Select(vertex => vertex.Slot).Append(leader)
            .All(slot => slot.Round <= leader.Round && slot.Origin.Value < _context.Committee.Size);
    }

    private void RestorePromise(in Statement statement)
    {
        switch (statement.Kind)
        {
            case Tag.Vote when statement.Round <= _context.Round:
                throw new InvalidDataException($"a vote in round {statement.Round} cannot follow round {_context.Round}");
            case Tag.Vote:
                parts.Rounds.Get(statement.Round).OwnVote.Restore(statement);
                parts.Standing.Round = statement.Round;
                break;
            case Tag.Timeout:
                parts.Rounds.Get(statement.Round).OwnTimeout.Restore(statement);
                break;
            default:
                parts.Echoer.Restore(statement);
                break;
        }
    }

    private bool TryRestoreCertificate(RecordKind kind, LogPosition at)
    {
        if (Verified<OfCheckpoint>.TryFromLog(_certificate, out Verified<OfCheckpoint> checkpoint))
            parts.Checkpoints.Hold(checkpoint);
        else if (kind == RecordKind.Checkpoint)
            return false;
        else if (Verified<OfVertex>.TryFromLog(_certificate, out Verified<OfVertex> vertex))
            parts.Certifier.CertifyByCertificate(vertex, at);
        else if (Verified<OfTimeouts>.TryFromLog(_certificate, out Verified<OfTimeouts> timeouts))
            parts.Timeouts.Hold(timeouts, at);
        else if (Verified<OfEvidence>.TryFromLog(_certificate, out Verified<OfEvidence> evidence))
            parts.Checks.CountEvidence(evidence);
        else
            return false;
        return true;
    }
}
