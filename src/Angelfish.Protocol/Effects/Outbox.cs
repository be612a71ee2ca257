namespace Angelfish.Protocol;

/// <summary>How soon an effect needs its flush. The <see cref="FlushTimer"/> turns that into a time.</summary>
internal enum Haste
{
    Now,
    Soon,
    Later,
}

/// <summary>
/// The one way out of the state machine. Each message and commit waits here until everything appended before it is
/// durable, so a validator that restarts remembers all that led to anything it has said.
/// </summary>
internal sealed class Outbox(IReplicaHost host, int reservedEntries)
{
    private readonly Deque<Entry> _entries = new(reservedEntries);
    private readonly WireWriter _bytes = new(256 * reservedEntries);
    private readonly LogPosition[] _awaited = new LogPosition[(int)Haste.Later + 1];
    private LogPosition _lastAppended;
    private LogPosition _flushedEnd;
    private LogPosition _lastOutputAfter;

    private enum Effect
    {
        Send,
        SendStored,
        ReadCommit,
        Output,
        SkipTo,
    }

    /// <summary>The bytes of all messages so far, once for each however many get it.</summary>
    public long MessageBytes { get; private set; }

    /// <summary>How many echoes have left.</summary>
    public long EchoesSent { get; private set; }

    public bool AwaitsFlush => !IsDurable(_awaited[(int)Haste.Now]);

    public bool HoldsOutput => !IsDurable(_lastOutputAfter);

    /// <summary>Whether a flush is needed with this haste that the host has not been asked for.</summary>
    public bool PutsOff(Haste haste) =>
        !IsDurable(_awaited[(int)haste]) && _awaited[(int)haste].Value > _awaited[(int)Haste.Now].Value;

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail = default)
    {
        _lastAppended = host.Append(kind, head, tail);
        if (kind == RecordKind.Abstain)
            AskForFlush();
        return _lastAppended;
    }

    /// <summary>For a record that nothing follows from until a later one does. No effect waits for it meanwhile.</summary>
    public LogPosition AppendAside(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail) =>
        host.Append(kind, head, tail);

    /// <summary>Returns the last record that the flush will cover.</summary>
    public LogPosition AskForFlush(Haste haste = Haste.Now) => _awaited[(int)haste] = _lastAppended;

    public bool IsDurable(LogPosition record) => record.IsNone || record.Value < _flushedEnd.Value;

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message, Haste haste = Haste.Now)
    {
        if (recipients.IsEmpty || message.IsEmpty)
            return;
        MessageBytes += message.Length;
        Hold(new Entry(Effect.Send, _lastAppended, message.Length, recipients), message, haste);
    }

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot)
    {
        // A parcel may have been appended aside.
        if (slot.IsParcel && record.Value > _lastAppended.Value)
            _lastAppended = record;
        Hold(new Entry(Effect.SendStored, _lastAppended, 0, recipients, record, slot), default);
    }

    public void ReadCommit(long index) => Hold(new Entry(Effect.ReadCommit, _lastAppended, 0, CommitIndex: index), default);

    public void Output(ReadOnlySpan<byte> record) =>
        Hold(new Entry(Effect.Output, _lastAppended, record.Length), record, Haste.Later);

    public void SkipTo(ReadOnlySpan<byte> record) => Hold(new Entry(Effect.SkipTo, _lastAppended, record.Length), record);

    /// <summary>Returns whether more is durable than before.</summary>
    public bool OnFlushed(LogPosition end)
    {
        if (end.Value == _flushedEnd.Value)
            return false;
        _flushedEnd = end;
        int released = 0;
        while (_entries.Count > 0 && IsDurable(_entries[0].After))
        {
            Entry entry = _entries.TakeFirst();
            Release(entry, _bytes.Written.Slice(released, entry.Length));
            released += entry.Length;
        }
        _bytes.RemoveFirst(released);
        return true;
    }

    private void Hold(in Entry entry, ReadOnlySpan<byte> bytes, Haste haste = Haste.Now)
    {
        if (IsDurable(entry.After))
        {
            Release(entry, bytes);
            return;
        }
        if (entry.Effect is Effect.Output or Effect.SkipTo)
            _lastOutputAfter = entry.After;
        _entries.Add(entry);
        _bytes.Bytes(bytes);
        AskForFlush(haste);
    }

    private void Release(in Entry entry, ReadOnlySpan<byte> bytes)
    {
        var reader = new WireReader(bytes);
        if (entry.Effect == Effect.Send && bytes is [(byte)MessageKind.Share or (byte)MessageKind.LightEcho, (byte)Tag.Echo, ..])
            EchoesSent++;
        if (entry.Effect == Effect.Send)
            host.Send(entry.Recipients, bytes);
        else if (entry.Effect == Effect.SendStored)
            host.SendStored(entry.Recipients, entry.Record, entry.Slot);
        else if (entry.Effect == Effect.ReadCommit)
            host.ReadCommit(entry.CommitIndex);
        else if (entry.Effect == Effect.Output)
            host.Output(bytes);
        else
            host.SkipTo(OutputRecord.Read(ref reader));
    }

    private readonly record struct Entry(
        Effect Effect, LogPosition After, int Length, ValidatorSet Recipients = default, LogPosition Record = default,
        Slot Slot = default, long CommitIndex = 0);
}
