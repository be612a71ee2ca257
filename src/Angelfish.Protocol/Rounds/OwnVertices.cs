using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>
/// Follows our payloads until they are ordered. One whose vertex falls to the floor first can never be ordered under
/// that vertex, so it is queued for another.
/// </summary>
internal sealed class OwnVertices(
    Context context, RoundTable rounds, Pace pace, Slack slack, Unanimity unanimity, PayloadSizer sizer)
{
    private readonly List<Entry> _unordered = new(context.Reserve(4 * Context.RoundsAhead));
    private readonly List<Entry> _requeued = new(context.Reserve(4 * Context.RoundsAhead));
    private long _undeliveredBytes;

    public long UnorderedBytes { get; private set; }

    /// <summary>Whether our last payload left transactions waiting.</summary>
    public bool HasBacklog { get; private set; }

    public bool HasRequeued => _requeued.Count > 0;

    /// <summary>Whether a parcel that left now might be ordered before a payload of ours. A leader's comes before any.</summary>
    public bool MayBeOvertaken => _unordered.Count > 0 && _unordered[^1].Round >= context.Round - 1
        && rounds.Find(_unordered[^1].Round) is RoundState round && !round.Leaders.Contains(context.Self);

    public int NextPayloadBytes => _requeued.Count > 0 ? _requeued[0].Payload.Info.Size : context.Host.NextPayloadBytes;

    /// <summary>The next payload fits what peers hold for us, and our earlier ones are not piling up on their way out.</summary>
    public bool HasRoomForNextPayload =>
        NextPayloadBytes is > 0 and int bytes && bytes <= BudgetLeft && _undeliveredBytes < 2L * sizer.TargetBytes
        && _unordered.Count < Prices.MostVertices(context.Committee) / 2;

    /// <summary>What our unordered payloads leave, and our lists that may still count.</summary>
    public long BudgetLeft
    {
        get
        {
            long left = context.Committee.BudgetBytes - UnorderedBytes;
            for (Round round = context.Position.Round + 1; round <= context.Round && context.Committee.HasParcels; round++)
                left -= rounds.FindLeader(round) is Vertex leader && leader.Slot.Author == context.Self ? leader.List.Bytes : 0;
            return left;
        }
    }

    /// <summary>Oldest first.</summary>
    public IEnumerable<(Round Round, StoredPayload Payload)> NotOrdered =>
        _requeued.Concat(_unordered).Select(entry => (entry.Round, entry.Payload));

    /// <summary>Takes a payload that the epoch before has left, as if its vertex had fallen to the floor.</summary>
    public void Inherit(Round round, in StoredPayload payload) => _requeued.Add(new Entry(round, payload, null));

    public (StoredPayload Payload, Round Replaces) NextPayload(Slot slot)
    {
        if (_requeued.Count > 0)
            return (_requeued[0].Payload, _requeued[0].Round);
        int maxBytes = (int)Math.Max(NextPayloadBytes, Math.Min(sizer.TargetBytes, BudgetLeft));
        StoredPayload payload = context.Host.SealPayload(slot, maxBytes);
        HasBacklog = context.Host.NextPayloadBytes > 0;
        return (payload, Round.Genesis);
    }

    public void OnProposed(Round round, in StoredPayload payload, Round replaces)
    {
        // Two epochs run some of the same rounds, so a round may stand here twice. It is the first that was taken.
        int index = 0;
        while (index < _requeued.Count && _requeued[index].Round != replaces)
            index++;
        if (index < _requeued.Count)
            _requeued.RemoveAt(index);
        if (payload.Info.IsEmpty)
            return;
        _unordered.Add(new Entry(round, payload, context.IsReplaying ? null : context.Now));
        UnorderedBytes += payload.Info.Size;
        _undeliveredBytes += payload.Info.Size;
    }

    public void OnDelivered(Round round)
    {
        if (IndexOf(_unordered, round) is not (>= 0 and int index))
            return;
        ref Entry entry = ref CollectionsMarshal.AsSpan(_unordered)[index];
        entry.IsDelivered = true;
        _undeliveredBytes -= entry.Payload.Info.Size;
        if (entry.SentAt is not TimeSpan sentAt)
            return;
        pace.OnOwnBroadcast(context.Now - sentAt);
        slack.OnBroadcast(context.Now - sentAt, sizer.IsFull(entry.Payload.Info.Size));
        sizer.OnBroadcast(entry.Payload.Info.Size, context.Now - sentAt, unanimity.ArePeersNear);
    }

    public void OnOrdered(Slot slot)
    {
        if (slot.Author == context.Self)
            Remove(slot.Round);
    }

    public void RequeueAt(Round floor)
    {
        if (Remove(floor) is Entry entry)
            _requeued.Add(entry);
    }

    /// <summary>These may have been ordered without our seeing it, so they are never proposed again.</summary>
    public void ForgetThrough(Round round)
    {
        while (_unordered.Count > 0 && _unordered[0].Round <= round)
            Remove(_unordered[0].Round);
    }

    /// <summary>A life that the log has lost may have proposed any of them again.</summary>
    public void ForgetAll()
    {
        ForgetThrough(Round.Never);
        _requeued.Clear();
    }

    /// <summary>
    /// The first payload that may be proposed again. Its slot need not name it: another process with our key may have had
    /// a vertex of its own certified there.
    /// </summary>
    public LogPosition OldestPayload() => OldestOf(_unordered).OrEarlier(OldestOf(_requeued));

    public void Save(WireWriter writer)
    {
        Save(_unordered, writer);
        Save(_requeued, writer);
    }

    public void Load(ref WireReader reader)
    {
        for (int count = reader.Count(); count > 0; count--)
            OnProposed(reader.Round(), reader.StoredPayload(), Round.Genesis);
        for (int count = reader.Count(); count > 0; count--)
            _requeued.Add(new Entry(reader.Round(), reader.StoredPayload(), null));
    }

    private static void Save(List<Entry> entries, WireWriter writer)
    {
        writer.Int32(entries.Count);
        foreach (Entry entry in entries)
            writer.Round(entry.Round).StoredPayload(entry.Payload);
    }

    private static LogPosition OldestOf(List<Entry> entries)
    {
        LogPosition oldest = default;
        foreach (Entry entry in entries)
            oldest = oldest.OrEarlier(entry.Payload.At);
        return oldest;
    }

    private static int IndexOf(List<Entry> entries, Round round)
    {
        int index = entries.Count - 1;
        while (index >= 0 && entries[index].Round != round)
            index--;
        return index;
    }

    private Entry? Remove(Round round)
    {
        if (IndexOf(_unordered, round) is not (>= 0 and int index))
            return null;
        Entry entry = _unordered[index];
        _unordered.RemoveAt(index);
        UnorderedBytes -= entry.Payload.Info.Size;
        _undeliveredBytes -= entry.IsDelivered ? 0 : entry.Payload.Info.Size;
        return entry;
    }

    private record struct Entry(Round Round, StoredPayload Payload, TimeSpan? SentAt, bool IsDelivered = false);
}
