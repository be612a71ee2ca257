using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>
/// Commits wait here, in order, until all their payloads are in the log. Nothing else waits for them. Only a window of
/// them is in memory; the rest are read back from the log as it moves on.
/// </summary>
internal sealed class OutputQueue(Context context, RoundTable rounds, ParcelStore parcels, MissingPayloads missing)
{
    private const int ReadsInFlight = 32;

    private readonly Deque<(OutputRecord Record, long VerticesEnd)> _commits = new(Reserved(context));
    private readonly Deque<OutputVertex> _vertices = new(Reserved(context));
    private readonly List<OutputVertex> _one = new(context.ReservedEntries);
    private readonly WireWriter _record = new(OutputVertex.Bytes * context.ReservedEntries);
    private long _verticesTaken;

    // The last commit that is made, and the last that has been asked of the log.
    private long _made = context.Committee.Base.Index;
    private long _asked;

    /// <summary>The last commit whose output record has been appended, or that ends a gap.</summary>
    public OutputRecord Last { get; private set; } = OutputRecord.Genesis(context.Committee);

    public Gap LastGap { get; set; }

    /// <summary>When a payload of the next commit to be output last came.</summary>
    public TimeSpan NextFilledAt { get; private set; }

    private long WindowEnd => Last.Index + _commits.Count;

    private bool HasRoom => _vertices.Count < context.Settings.OutputWindow;

    /// <summary>Whether the host has been given this commit, or the gap that covers it.</summary>
    public bool HasReleased(long index) => Last.Index >= index && !context.Outbox.HoldsOutput;

    /// <summary>The commit's record is in the log.</summary>
    public void OnCommit(in OutputRecord commit, List<OutputVertex> vertices)
    {
        _made = commit.Index;
        if (commit.Index == WindowEnd + 1 && HasRoom)
        {
            Hold(commit, vertices);
            return;
        }

        foreach (ref readonly OutputVertex vertex in CollectionsMarshal.AsSpan(vertices))
            missing.Remove(vertex.Key);
    }

    public void OnRead(ReadOnlySpan<byte> record)
    {
        // A gap may have overtaken it.
        if (OutputRecord.Read(record, _one) is var commit && commit.Index == WindowEnd + 1)
            Hold(commit, _one);
    }

    public void Fill(long commitIndex, in PayloadKey key, LogPosition payloadAt)
    {
        ref OutputVertex vertex = ref _vertices[IndexOf(commitIndex, key)];
        vertex = vertex with { Payload = vertex.Payload with { At = payloadAt } };
        NextFilledAt = commitIndex == Last.Index + 1 ? context.Now : NextFilledAt;
    }

    /// <summary>Where a payload is, if it is here and belongs to this waiting commit.</summary>
    public LogPosition FindPayload(long commitIndex, in PayloadKey key) =>
        IndexOf(commitIndex, key) is >= 0 and int index ? _vertices[index].Payload.At : default;

    public void Step()
    {
        while (IsFirstWhole())
        {
            Last = TakeFirst();
            context.Outbox.Append(RecordKind.Output, Last.Write(_record, _one));
            context.Outbox.Output(_record.Written);
        }

        for (_asked = Math.Max(_asked, WindowEnd); _asked < Math.Min(_made, WindowEnd + ReadsInFlight) && HasRoom;)
            context.Outbox.ReadCommit(++_asked);
    }

    public void Replay(ReadOnlySpan<byte> record)
    {
        OutputRecord output = OutputRecord.Read(record, _one);
        if (output.Index > _made || output.PreviousHash != Last.ChainHash || (_commits.Count > 0 && TakeFirst() != output))
            throw new InvalidDataException($"the output of commit {output.Index} does not follow from the records before it");
        Last = output;
    }

    public void SkipTo(in OutputRecord checkpoint)
    {
        while (_commits.Count > 0 && _commits[0].Record.Index <= checkpoint.Index)
            TakeFirst();
        bool widens = LastGap.Last == Last.Index && LastGap.First > 0;
        LastGap = new Gap(widens ? LastGap.First : Last.Index + 1, checkpoint.Index);
        (Last, _made) = (checkpoint, Math.Max(_made, checkpoint.Index));
        if (!context.IsReplaying)
            context.Outbox.SkipTo(checkpoint.Write(_record.Clear()).Written);
    }

    public void Save(WireWriter writer) => Last.Write(writer).Int64(_made).Int64(LastGap.First).Int64(LastGap.Last);

    public void Load(ref WireReader reader) =>
        (Last, _made, LastGap) = (OutputRecord.Read(ref reader), reader.Int64(), new Gap(reader.Int64(), reader.Int64()));

    private static int Reserved(Context context) =>
        context.Reserve(context.Settings.OutputWindow) + (2 * context.ReservedEntries);

    private void Hold(in OutputRecord commit, List<OutputVertex> vertices)
    {
        foreach (ref OutputVertex vertex in CollectionsMarshal.AsSpan(vertices))
        {
            if (vertex.LacksPayload)
                vertex = vertex with { Payload = vertex.Payload with { At = FindHeld(vertex) } };
            if (vertex.LacksPayload)
                missing.OnOrdered(vertex, vertex.Slot.IsParcel ? vertices[^1] : vertex, commit.Index);
            _vertices.Add(vertex);
        }

        _commits.Add((commit, _verticesTaken + _vertices.Count));
    }

    private LogPosition FindHeld(in OutputVertex vertex) =>
        vertex.Slot.IsParcel ? parcels.Find(vertex.Digest)?.At ?? default
        : rounds.FindKept(vertex.Slot) is SlotState state && state.Payload.Info == vertex.Payload.Info ? state.Payload.At
        : default;

    private bool IsFirstWhole()
    {
        for (int i = 0; _commits.Count > 0 && i < _commits[0].VerticesEnd - _verticesTaken; i++)
        {
            if (_vertices[i].LacksPayload)
                return false;
        }

        return _commits.Count > 0;
    }

    private OutputRecord TakeFirst()
    {
        (OutputRecord commit, long end) = _commits.TakeFirst();
        for (_one.Clear(); _verticesTaken < end; _verticesTaken++)
        {
            _one.Add(_vertices.TakeFirst());
            if (_one[^1].LacksPayload)
                missing.Remove(_one[^1].Key);
        }

        return commit;
    }

    private int IndexOf(long commitIndex, in PayloadKey key)
    {
        long place = commitIndex - Last.Index - 1;
        if (place < 0 || place >= _commits.Count)
            return -1;
        long first = place == 0 ? _verticesTaken : _commits[(int)place - 1].VerticesEnd;
        for (int i = (int)(first - _verticesTaken); i < _commits[(int)place].VerticesEnd - _verticesTaken; i++)
        {
            if (_vertices[i].Key.Compare(key) == 0)
                return i;
        }

        return -1;
    }
}
