namespace Angelfish.Node;

/// <summary>
/// Turns what the replica logs and outputs into counts, samples and trace events. Any thread may read the counts.
/// </summary>
internal sealed class Recorder(Committee committee, ValidatorId self)
{
    private readonly NodeEvents _events = NodeEvents.Log;
    private readonly List<OutputVertex> _vertices = new(4096);
    private Certificate _certificate = new(committee);
    private TimeSpan? _roundEnteredAt;

    public Samples Samples { get; } = new();

    public long BareVotes { get; private set; }

    public long Vertices { get; private set; }

    /// <summary>The payloads of our vertices that another loop had made.</summary>
    public long PackedAhead { get; private set; }

    public long Parcels { get; private set; }

    public long ExpiredParcels { get; private set; }

    /// <summary>Our clients' transactions that have been output from a parcel.</summary>
    public long TransactionsByParcel { get; private set; }

    public long TransactionsByVertex { get; private set; }

    public long Timeouts { get; private set; }

    public long Flushes { get; private set; }

    public long FlushedBytes { get; private set; }

    /// <summary>How long all flushes have taken.</summary>
    public TimeSpan FlushTime { get; private set; }

    public void OnNewEpoch(Committee next, ValidatorId seat) => (committee, self, _certificate) = (next, seat, new(next));

    public void OnAppended(RecordKind kind, ReadOnlySpan<byte> head, TimeSpan now)
    {
        if (kind == RecordKind.Proposal)
            Vertices++;
        else if (kind == RecordKind.Promise && head[0] != (byte)Tag.Echo)
            OnPromise(head, now);
        else if (_events.IsEnabled())
            Trace(kind, head);
    }

    public void OnSealed(Slot slot, long parcelNumber, int transactions, TimeSpan waited)
    {
        if (_events.IsEnabled() && slot.IsParcel)
            _events.ParcelSent(parcelNumber, transactions, (long)waited.TotalMicroseconds);
        else if (_events.IsEnabled())
            _events.BroadcastBegun(slot.Round.Value, transactions, (long)waited.TotalMicroseconds);
    }

    public void OnPackedAhead() => PackedAhead++;

    public void OnParcelSent() => Parcels++;

    public void OnParcelExpired() => ExpiredParcels++;

    public void OnOwnOutput(Slot slot, int transactions)
    {
        if (slot.IsParcel)
            TransactionsByParcel += transactions;
        else
            TransactionsByVertex += transactions;
    }

    public void OnSent(Round round)
    {
        if (_events.IsEnabled())
            _events.BroadcastSent(round.Value);
    }

    public void OnOutput(long commit, long transactions)
    {
        if (_events.IsEnabled())
            _events.CommitOutput(commit, transactions);
    }

    public void OnFlushed(in FlushReport flush)
    {
        if (flush.Number == Flushes)
            return;
        (Flushes, FlushedBytes, FlushTime) = (flush.Number, FlushedBytes + flush.Bytes, FlushTime + flush.Took);
        Samples.Add(Measure.Flush, flush.Took.TotalSeconds);
        if (_events.IsEnabled())
            _events.Flushed(flush.Bytes, (long)flush.Took.TotalMicroseconds);
    }

    private void OnPromise(ReadOnlySpan<byte> record, TimeSpan now)
    {
        var reader = new WireReader(record);
        Statement statement = Statement.Read(ref reader, committee);
        if (statement.Kind == Tag.Timeout)
        {
            Timeouts++;
            return;
        }

        BareVotes += statement.Announces ? 0 : 1;
        if (_roundEnteredAt is TimeSpan before)
            Samples.Add(Measure.Round, (now - before).TotalSeconds);
        _roundEnteredAt = now;
        if (_events.IsEnabled())
            _events.RoundEntered(statement.Round.Value);
    }

    private void Trace(RecordKind kind, ReadOnlySpan<byte> record)
    {
        var reader = new WireReader(record);
        Statement certified = kind == RecordKind.Unanimous ? Statement.Read(ref reader, committee)
            : kind == RecordKind.Message && _certificate.TryRead(record) ? _certificate.Statement
            : default;
        if (certified.Kind == Tag.Echo && certified.Slot.Author == self)
            _events.BroadcastCertified(certified.Round.Value);
        if (kind != RecordKind.Commit)
            return;
        long commit = OutputRecord.Read(record, _vertices).Index;
        foreach (OutputVertex vertex in _vertices)
        {
            if (vertex.Slot.Author == self)
                _events.VertexOrdered(vertex.Slot.Round.Value, commit);
            else if (vertex.Slot.Origin == self)
                _events.ParcelOrdered(vertex.Label.Number, commit);
        }
    }
}
