namespace Angelfish.Protocol;

/// <summary>The payloads that held or ordered headers name and we lack, and the fetching of them, oldest first.</summary>
internal sealed class MissingPayloads(Context context, RoundTable rounds)
{
    private const int MaxFetches = 64;

    private readonly Deque<Want> _wants =
        new((4 * context.ReservedVertices) + context.Reserve(2 * context.Settings.OutputWindow));
    private readonly (Round Round, TimeSpan At)[] _lastPushed = new (Round, TimeSpan)[context.Committee.Size];
    private TimeSpan _nextAt = TimeSpan.MaxValue;

    /// <summary>A payload takes far longer than a header, and a second copy of one is costly.</summary>
    private TimeSpan Wait => context.Settings.Timeout / 2;

    public void Add(Slot slot, in PayloadInfo info, bool follows)
    {
        var retry = new Retry(context.Now + (follows ? Wait : default));
        _wants.Insert(~IndexOf(slot), new Want { Slot = slot, Info = info, Since = context.Now, Retry = retry });
        LookAgainAt(retry.At);
    }

    public bool TryGetInfo(Slot slot, out PayloadInfo info)
    {
        int index = IndexOf(slot);
        info = index >= 0 ? _wants[index].Info : default;
        return index >= 0;
    }

    /// <summary>Returns the commit that waits for the payload, if one does.</summary>
    public long? Remove(Slot slot)
    {
        if (IndexOf(slot) is not (>= 0 and int index))
            return null;
        Want want = _wants[index];
        _wants.RemoveAt(index);
        if (want.Retry.Attempts > 0)
            LookAgainAt(context.Now);
        return want.IsOrdered ? want.CommitIndex : null;
    }

    /// <summary>A commit in the output's window waits for this vertex's payload.</summary>
    public void OnOrdered(in OutputVertex vertex, long commitIndex)
    {
        if (IndexOf(vertex.Slot) < 0)
            Add(vertex.Slot, vertex.Payload.Info, follows: false);
        ref Want want = ref _wants[IndexOf(vertex.Slot)];
        (want.CommitIndex, want.IsOrdered) = (commitIndex, true);
        want.Echoers = rounds.Find(vertex.Slot)?.Live?.Echoes.Signers ?? default;
    }

    /// <summary>Notes the commit under which peers will find the payload.</summary>
    public void Locate(Slot slot, long commitIndex)
    {
        if (IndexOf(slot) is >= 0 and int index)
            _wants[index].CommitIndex = commitIndex;
    }

    /// <summary>A payload has come over its author's link.</summary>
    public void OnPushed(Slot slot) => _lastPushed[slot.Author.Value] = (slot.Round, context.Now);

    public void Step()
    {
        if (!context.HasPassed(_nextAt))
            return;
        _nextAt = TimeSpan.MaxValue;
        (int fetches, long bytes) = (0, 0);
        for (int index = 0; index < _wants.Count; index++)
        {
            ref Want want = ref _wants[index];
            bool isCertified = want.CommitIndex != 0 || rounds.Get(want.Slot).IsCertified;
            if (isCertified && (fetches >= MaxFetches || bytes >= context.Committee.BudgetBytes / 2))
                continue;
            if (want.Retry.At <= context.Now && !IsStillOnItsWay(ref want))
                Ask(ref want, isCertified);
            LookAgainAt(want.Retry.At);

            // Only certified payloads fill the window: an author that withholds the others must not hold up the output.
            if (isCertified && want.Retry.Attempts > 0)
                (fetches, bytes) = (fetches + 1, bytes + want.Info.Size);
        }
        context.HasPassed(_nextAt);
    }

    /// <summary>An author's payloads come in order, so while earlier ones keep coming this one is queued behind them.</summary>
    private bool IsStillOnItsWay(ref Want want)
    {
        (Round round, TimeSpan at) = _lastPushed[want.Slot.Author.Value];
        bool wasAnnounced = want.Retry.Attempts == 0 && want.Retry.At > want.Since;
        if (!wasAnnounced || round >= want.Slot.Round || at + Wait <= context.Now || context.Now - want.Since >= 8 * Wait)
            return false;
        want.Retry = new Retry(at + Wait);
        return true;
    }

    private void Ask(ref Want want, bool isCertified)
    {
        ValidatorSet holders = (rounds.Find(want.Slot)?.Live?.Echoes.Signers ?? want.Echoers) | ValidatorSet.Of(want.Slot.Author);
        ValidatorSet peer = want.Retry.Choose(isCertified ? context.Linked : context.Linked & holders, holders, want.Slot);
        context.Send(peer, new Fetch(FetchKind.Payload, want.Slot, want.Info.Digest, want.CommitIndex));
        want.Retry = want.Retry.Next(context.Now, Wait, 4 * Wait);
    }

    private void LookAgainAt(TimeSpan time) => _nextAt = time < _nextAt ? time : _nextAt;

    /// <summary>The want's index, or the complement of where it would go.</summary>
    private int IndexOf(Slot slot)
    {
        (int low, int high) = (0, _wants.Count);
        while (low < high)
        {
            int middle = (low + high) / 2;
            (low, high) = _wants[middle].Slot < slot ? (middle + 1, high) : (low, middle);
        }
        return low < _wants.Count && _wants[low].Slot == slot ? low : ~low;
    }

    private struct Want
    {
        public Slot Slot;
        public PayloadInfo Info;
        public TimeSpan Since;
        public Retry Retry;
        public long CommitIndex;
        public bool IsOrdered;
        public ValidatorSet Echoers;
    }
}
