namespace Angelfish.Protocol;

/// <summary>Writes all that a replay of the log so far would give into one record, and reads it into a new replica.</summary>
internal sealed class Snapshots(Parts parts)
{
    private readonly Context _context = parts.Context;
    private readonly RoundSnapshots _rounds = new(parts);
    private readonly Certificate _certificate = new(parts.Context.Committee);

    /// <summary>Room for every slot of every round that is kept, a header in each that is live, and the parcels.</summary>
    private readonly WireWriter _record = new(parts.Context.Reserve(checked(
        (RoundTable.MostHeld(parts.Context.Committee) * (parts.Context.Committee.Size + 1) * RoundSnapshots.MostSlotBytes)
        + (parts.Context.ReservedVertices * Header.UsualMaxBytes(parts.Context.Committee))
        + (2 * Context.RoundsAhead * LabelList.BytesOf(parts.Context.Committee.MostLabels))
        + parts.Parcels.ReservedSnapshotBytes + (256 * 1024))));

    public void Take()
    {
        LogPosition oldest = _rounds.OldestUnordered().OrEarlier(parts.Own.OldestPayload())
            .OrEarlier(parts.Parcels.OldestUnordered());
        EpochMark? epoch = _context.Lineage.Count > 0 || _context.IsClosing ? EpochMark.Of(_context.Committee) : null;
        new SnapshotMark(parts.Committer.CommitIndex, oldest, parts.Output.Last.Index, parts.Checkpoints.Reached.Index, epoch)
            .Write(_record);
        if (epoch is not null)
        {
            _context.Lineage.Save(_record);
            _record.Sized(_context.Successor is Committee next ? next.Encoded : default);
        }
        parts.Committer.Last.Write(_record).Round(_context.Round);
        parts.Standing.Abstention.Save(_record).Sized(parts.Checks.Evidence);
        parts.Output.Save(_record);
        parts.Own.Save(_record);
        _rounds.Save(_record);
        parts.Checkpoints.Save(_record);
        parts.Parcels.Save(_record);
        _context.Outbox.Append(RecordKind.Snapshot, _record.Written);
    }

    public void Load(ref WireReader reader)
    {
        if (SnapshotMark.Read(ref reader).Epoch is EpochMark epoch)
        {
            if (_context.Roster is null || epoch != EpochMark.Of(_context.Committee))
                throw new InvalidDataException($"a snapshot of epoch {epoch.Number} needs a committee that is not known");
            _context.Lineage.Load(ref reader);
            parts.Standing.Successor = reader.Sized() is { IsEmpty: false } next ? CommitteeEncoding.Read(next) : null;
        }

        OutputRecord last = OutputRecord.Read(ref reader);
        (long first, Round start) = (_context.Committee.Base.Index, _context.Committee.Start);
        reader.Require(last.Index >= first && last.Leader.Round >= start && last.Index == first == (last.Leader.Round == start));
        parts.Standing.Round = reader.RoundOrGenesis();
        parts.Standing.Abstention.Load(ref reader);
        for (var evidence = new WireReader(reader.Sized()); !evidence.Rest.IsEmpty
            && reader.Require(_certificate.TryRead(ref evidence));)
        {
            if (reader.Require(Verified<OfEvidence>.TryFromLog(_certificate, out Verified<OfEvidence> logged)))
                parts.Checks.CountEvidence(logged);
        }

        parts.Output.Load(ref reader);
        parts.Own.Load(ref reader);
        _rounds.Load(ref reader, floor: last.Leader.Round - _context.Committee.Rules.GarbageDepth);
        if (!reader.Require(_context.Round >= start && parts.Rounds.IsWithinReach(_context.Round)))
            return;
        parts.Committer.Restore(last);
        parts.Checkpoints.Load(ref reader, _certificate);
        parts.Parcels.Load(ref reader);
    }
}
