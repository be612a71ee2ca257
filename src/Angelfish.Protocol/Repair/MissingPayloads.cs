namespace Angelfish.Protocol;

/// <summary>The payloads that held headers or commits name and we lack, and the fetching of them, oldest first.</summary>
internal sealed class MissingPayloads(Context context, RoundTable rounds, Pace pace, Asker asker)
{
    private const int MaxFetches = 64;

    /// <summary>A round has about this many parcels of an origin, where it would have one payload.</summary>
    private const int ParcelsPerFetch = 8;

    private readonly Deque<Want> _wants =
        new((4 * context.ReservedEntries) + context.Reserve(2 * context.Settings.OutputWindow));
    private TimeSpan _nextAt = TimeSpan.MaxValue;

    /// <summary>An uncertified payload holds up only its author, whose link a second copy would fill.</summary>
    private TimeSpan AuthorsWait => context.Settings.Timeout / 2;

    /// <param name="follows">Whether its author has just sent the header, so that it should be on its way.</param>
    public void Add(in PayloadKey key, in PayloadInfo info, bool follows)
    {
        var inquiry = new Inquiry(context.Now + (follows ? AuthorsWait + (2 * pace.PushOf(key.Slot.Author)) : default));
        _wants.Insert(~IndexOf(key), new Want { Key = key, Info = info, Inquiry = inquiry });
        LookAgainAt(inquiry.DueAt);
    }

    /// <summary>A quorum has the payload, and our output will wait for it. It gets two turns to come by itself.</summary>
    public void OnCertified(Slot slot)
    {
        if (IndexOf(slot) is not (>= 0 and int index))
            return;
        ref Want want = ref _wants[index];
        TimeSpan wait = (2 * pace.Turn) + (Pace.Transfer(want.Info.Size) / 2);
        want.Inquiry = new Inquiry(context.Now + (want.Inquiry.HasBegun ? default : wait));
        LookAgainAt(want.Inquiry.DueAt);
    }

    public bool TryGetInfo(in PayloadKey key, out PayloadInfo info)
    {
        int index = IndexOf(key);
        info = index >= 0 ? _wants[index].Info : default;
        return index >= 0;
    }

    /// <summary>A payload that is wanted has come, and is about to be removed.</summary>
    public void OnAnswer(in PayloadKey key, ValidatorId sender)
    {
        if (IndexOf(key) is >= 0 and int index)
            asker.OnAnswer(_wants[index].Inquiry, sender);
    }

    /// <summary>A payload has come over its author's link, this long after its header.</summary>
    public void OnPushed(ValidatorId author, TimeSpan delay) => pace.OnPush(author, delay);

    /// <summary>Returns the commit that waits for the payload, if one does.</summary>
    public long? Remove(in PayloadKey key)
    {
        if (IndexOf(key) is not (>= 0 and int index))
            return null;
        Want want = _wants[index];
        _wants.RemoveAt(index);
        if (want.Inquiry.HasBegun)
            LookAgainAt(context.Now);
        return want.IsOrdered ? want.CommitIndex : null;
    }

    /// <summary>A commit in the output's window waits for this vertex's payload.</summary>
    /// <param name="echoed">The vertex whose echoers hold it: itself, or the leader that lists a parcel.</param>
    public void OnOrdered(in OutputVertex vertex, in OutputVertex echoed, long commitIndex)
    {
        if (IndexOf(vertex.Key) < 0)
            Add(vertex.Key, vertex.Payload.Info, follows: false);
        ref Want want = ref _wants[IndexOf(vertex.Key)];
        (want.CommitIndex, want.IsOrdered) = (commitIndex, true);
        want.Echoers = rounds.Find(echoed.Slot)?.Live?.EchoersOf(echoed.Digest) ?? default;
        want.Echoers.Remove(echoed.Slot.Author);
        if (!context.TakesPart)
            LookAgainAt(want.Inquiry.DueAt);
    }

    /// <summary>Notes the commit under which peers will find the payload.</summary>
    public void Locate(Slot slot, long commitIndex)
    {
        if (IndexOf(slot) is >= 0 and int index)
            _wants[index].CommitIndex = commitIndex;
    }

    public void Step()
    {
        if (!context.HasPassed(_nextAt))
            return;
        _nextAt = TimeSpan.MaxValue;
        (int fetches, long bytes) = (0, 0);
        for (int index = 0; index < _wants.Count; index++)
        {
            // After the end no floor rises to drop what was not ordered, and nobody serves it.
            ref Want want = ref _wants[index];
            if (want.CommitIndex == 0 && !context.TakesPart)
                continue;

            // Only certified payloads fill the window: an author that withholds the others must not hold up the output.
            bool isCertified = want.CommitIndex != 0 || rounds.Get(want.Key.Slot).IsCertified;
            if (isCertified && (fetches >= MaxFetches * ParcelsPerFetch || bytes >= context.Committee.BudgetBytes / 2))
                continue;
            if (want.Inquiry.DueAt <= context.Now && isCertified)
                AskHolders(ref want, bytes);
            else if (want.Inquiry.DueAt <= context.Now)
                AskAuthor(ref want);
            LookAgainAt(want.Inquiry.DueAt);
            if (isCertified && want.Inquiry.HasBegun)
                (fetches, bytes) = (fetches + (want.Key.Slot.IsParcel ? 1 : ParcelsPerFetch), bytes + want.Info.Size);
        }
        context.HasPassed(_nextAt);
    }

    private static Fetch FetchOf(in Want want) => want.Key.Slot.IsParcel
        ? new(FetchKind.Parcel, want.Key.Slot, want.Key.Name, want.CommitIndex)
        : new(FetchKind.Payload, want.Key.Slot, want.Info.Digest, want.CommitIndex);

    /// <summary>Its author has failed to send it, so the other echoers come first. If none is known, any peer will do.</summary>
    private void AskHolders(ref Want want, long bytesAhead)
    {
        SlotState? state = want.Key.Slot.IsParcel ? null : rounds.Find(want.Key.Slot);
        ValidatorSet echoers = state?.Live?.EchoersOf(state.Digest) ?? want.Echoers;
        echoers = (echoers & context.Peers) - ValidatorSet.Of(want.Key.Slot.Origin);
        asker.AskOne(ref want.Inquiry, FetchOf(want), echoers.IsEmpty ? context.Sources : echoers, bytesAhead + want.Info.Size);
        if (want.Inquiry.Awaited is ValidatorId peer)
            asker.ExpectPayload(peer, want.Info.Size);
    }

    private void AskAuthor(ref Want want)
    {
        ValidatorId author = want.Key.Slot.Author;
        bool asks = asker.MayAskFor(author);
        asker.AskAll(ref want.Inquiry, FetchOf(want), asks ? ValidatorSet.Of(author) : default, AuthorsWait);
        asker.ExpectPayload(author, asks ? want.Info.Size : 0);
    }

    private void LookAgainAt(TimeSpan time) => _nextAt = _nextAt.AtMost(time);

    /// <summary>The want's index, or the complement of where it would go.</summary>
    private int IndexOf(in PayloadKey key)
    {
        (int low, int high) = (0, _wants.Count);
        while (low < high)
        {
            int middle = (low + high) / 2;
            (low, high) = _wants[middle].Key.Compare(key) < 0 ? (middle + 1, high) : (low, middle);
        }
        return low < _wants.Count && _wants[low].Key.Compare(key) == 0 ? low : ~low;
    }

    private struct Want
    {
        public PayloadKey Key;
        public PayloadInfo Info;
        public Inquiry Inquiry;
        public long CommitIndex;
        public bool IsOrdered;
        public ValidatorSet Echoers;
    }
}
