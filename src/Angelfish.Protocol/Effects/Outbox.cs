namespace Angelfish.Protocol;

/// <summary>
/// The one way out of the state machine. Each message and commit waits here until everything appended before it is
/// durable, so a validator that restarts remembers all that led to anything it has said.
/// </summary>
internal sealed class Outbox(IReplicaHost host, int reservedEntries)
{
    private readonly Deque<Entry> _entries = new(reservedEntries);
    private readonly WireWriter _bytes = new(256 * reservedEntries);
    private LogPosition _lastAppended;
    private LogPosition _awaited;
    private LogPosition _flushedEnd;

    private enum Effect
    {
        Send,
        SendStored,
        ReadCommit,
        Output,
        SkipTo,
    }

    public bool AwaitsFlush => !IsDurable(_awaited);

    /// <summary>Whether it holds a message for which no flush has been asked.</summary>
    public bool HoldsUnhurried => _entries.Count > 0 && _entries[_entries.Count - 1].After.Value > _awaited.Value;

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail = default)
    {
        _lastAppended = host.Append(kind, head, tail);
        if (kind == RecordKind.Abstain)
            AskForFlush();
        return _lastAppended;
    }

    public void AskForFlush() => _awaited = _lastAppended;

    /// <summary>The message goes with the next flush, and asks for none.</summary>
    public void SendUnhurried(in ValidatorSet recipients, ReadOnlySpan<byte> message)
    {
        LogPosition awaited = _awaited;
        Send(recipients, message);
        _awaited = awaited;
    }

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message)
    {
        if (!recipients.IsEmpty)
            Hold(new Entry(Effect.Send, _lastAppended, message.Length, recipients), message);
    }

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot) =>
        Hold(new Entry(Effect.SendStored, _lastAppended, 0, recipients, record, slot), default);

    public void ReadCommit(long index) => Hold(new Entry(Effect.ReadCommit, _lastAppended, 0, CommitIndex: index), default);

    public void Output(ReadOnlySpan<byte> record) => Hold(new Entry(Effect.Output, _lastAppended, record.Length), record);

    public void SkipTo(ReadOnlySpan<byte> record) => Hold(new Entry(Effect.SkipTo, _lastAppended, record.Length), record);

    public void OnFlushed(LogPosition end)
    {
        _flushedEnd = end;
        int released = 0;
        while (_entries.Count > 0 && IsDurable(_entries[0].After))
        {
            Entry entry = _entries.TakeFirst();
            Release(entry, _bytes.Written.Slice(released, entry.Length));
            released += entry.Length;
        }
        _bytes.RemoveFirst(released);
    }

    private bool IsDurable(LogPosition record) => record.IsNone || record.Value < _flushedEnd.Value;

    private void Hold(in Entry entry, ReadOnlySpan<byte> bytes)
    {
        if (IsDurable(entry.After))
        {
            Release(entry, bytes);
            return;
        }
        _entries.Add(entry);
        _bytes.Bytes(bytes);
        AskForFlush();
    }

    private void Release(in Entry entry, ReadOnlySpan<byte> bytes)
    {
        var reader = new WireReader(bytes);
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
