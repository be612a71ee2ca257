namespace Angelfish.Protocol;

/// <summary>How far a header's list is from letting us echo.</summary>
internal struct ListState
{
    /// <summary>The size of all its parcels.</summary>
    public long Bytes;

    /// <summary>Whether its chain lists none of them. Null until that is known.</summary>
    public bool? IsLegal;

    /// <summary>How many parcels, from the first, are known to be in our log.</summary>
    public int Held;

    /// <summary>Set once a parcel is found missing.</summary>
    public Inquiry? Inquiry;
}

/// <summary>Holds back our echo of a main leader until its list is legal and all in our log, and asks it for the rest.</summary>
internal sealed class ListedParcels(
    Context context, Accounts accounts, RoundTable rounds, LiveVertices live, ParcelStore store, ListRule rule, Pace pace,
    Asker asker)
{
    /// <summary>The rounds whose leaders may wait for parcels.</summary>
    private readonly List<Round> _waiting = new(context.Reserve(Context.RoundsAhead));

    public long Fetches { get; private set; }

    /// <summary>What a vertex's list counts in its author's budget. Once the position has passed it, it orders nothing.</summary>
    public static long OpenBytes(Vertex vertex, Position position) => vertex.Slot.Round > position.Round ? vertex.List.Bytes : 0;

    /// <summary>For a vertex whose edges are all in the DAG.</summary>
    public bool AllowsEcho(Vertex vertex)
    {
        if (OpenBytes(vertex, context.Position) == 0)
            return true;
        ref ListState list = ref vertex.List;
        if ((list.IsLegal ??= Check(vertex.Header)) != true)
            return false;

        // What is held stays so, since a listed parcel expires only when the position reaches the list's round.
        LabelList labels = vertex.Header.Labels;
        while (list.Held < labels.Count && IsHeld(context.Domain.NameOf(labels[list.Held])))
            list.Held++;
        if (list.Held == labels.Count)
            return true;
        if (list.Inquiry is null)
        {
            list.Inquiry = new Inquiry(context.Now + pace.ParcelPatience);
            if (IndexOf(vertex.Slot.Round) < 0)
                _waiting.Add(vertex.Slot.Round);
        }
        return false;
    }

    /// <summary>A leader whose list waits for this parcel, and whose account has room for it.</summary>
    public ValidatorId? WhoWaitsFor(in Label label)
    {
        foreach (Round round in _waiting)
        {
            if (Waiter(round) is Vertex vertex && vertex.Header.Labels.Contains(label)
                && accounts[vertex.Slot.Author] is var account
                && account.ListedParcels.HasRoomFor(label.Payload.Size) && account.ListedParcelCount.HasRoomFor(1))
            {
                return vertex.Slot.Author;
            }
        }
        return null;
    }

    public void OnParcelLogged()
    {
        foreach (Round round in _waiting)
        {
            if (Waiter(round) is Vertex vertex)
                live.Touch(vertex);
        }
    }

    public void Step()
    {
        for (int i = _waiting.Count - 1; i >= 0; i--)
        {
            if (Waiter(_waiting[i]) is not { List.Inquiry: Inquiry inquiry } vertex)
            {
                _waiting.RemoveAt(i);
            }
            else if (context.HasPassed(inquiry.DueAt))
            {
                asker.PutOff(ref inquiry, Pace.Transfer(AskLeader(vertex)));
                vertex.List.Inquiry = inquiry;
                context.HasPassed(inquiry.DueAt);
            }
        }
    }

    private bool? Check(Header header)
    {
        if (!rule.TryFollow(header.Slot.Round, header.Previous.Round))
            return null;
        LabelList labels = header.Labels;
        for (int i = 0; i < labels.Count; i++)
        {
            if (rule.ChainLists(labels[i], context.Domain.NameOf(labels[i])))
                return false;
        }
        return true;
    }

    /// <summary>Returns the bytes that it has asked for.</summary>
    private long AskLeader(Vertex vertex)
    {
        (ValidatorId leader, long bytes) = (vertex.Slot.Author, 0);
        if (leader == context.Self || !asker.MayAskFor(leader))
            return 0;
        LabelList labels = vertex.Header.Labels;
        for (int i = vertex.List.Held; i < labels.Count; i++)
        {
            Label label = labels[i];
            if (context.Domain.NameOf(label) is var name && IsHeld(name))
                continue;
            asker.Send(ValidatorSet.Of(leader), new Fetch(FetchKind.Parcel, label.Slot, name));
            asker.ExpectPayload(leader, label.Payload.Size);
            (bytes, Fetches) = (bytes + label.Payload.Size, Fetches + 1);
        }
        return bytes;
    }

    private bool IsHeld(in Digest name) => store.Find(name) is { At.IsNone: false };

    private Vertex? Waiter(Round round) =>
        round > context.Position.Round && rounds.FindLeader(round) is { List.Inquiry: not null, State.Echo.Exists: false } vertex
            ? vertex
            : null;

    private int IndexOf(Round round)
    {
        int index = _waiting.Count - 1;
        while (index >= 0 && _waiting[index] != round)
            index--;
        return index;
    }
}
