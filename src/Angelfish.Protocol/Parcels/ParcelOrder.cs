namespace Angelfish.Protocol;

/// <summary>What a commit, or a gap, does to parcels.</summary>
internal sealed class ParcelOrder(Context context, ParcelStore store, OwnParcels own)
{
    /// <summary>The vertex commits as a main leader. Returns how many transactions its list adds to the commit.</summary>
    public long Order(Vertex leader, List<OutputVertex> commit)
    {
        long transactions = 0;
        LabelList labels = leader.Header.Labels;
        for (int i = 0; i < labels.Count; i++)
        {
            Label label = labels[i];
            Digest name = context.Domain.NameOf(label);
            commit.Add(OutputVertex.OfParcel(label, name, store.OnOrdered(label.Slot.Round, name)));
            transactions += label.Payload.Count;
            if (label.Slot.Origin == context.Self)
                own.OnOrdered(name);
        }
        return transactions;
    }

    public void OnPositionMoved()
    {
        own.RequeueExpired();
        store.DropExpired();
    }

    /// <summary>The position is about to pass over commits that we do not make.</summary>
    public void OnGap()
    {
        own.ForgetAll();
        store.UnchargeAll();
    }

    public void OnOrderedInGap(in OutputVertex parcel) => store.OnOrdered(parcel.Slot.Round, parcel.Digest);
}
