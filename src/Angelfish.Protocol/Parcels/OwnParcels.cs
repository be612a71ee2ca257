namespace Angelfish.Protocol;

/// <summary>
/// Sends our parcels, and follows each until it is ordered or has expired. Only then do its transactions wait again. Those of
/// an earlier process or in a gap are never sent again, so their fate need not be known, and the log need not remember it.
/// </summary>
internal sealed class OwnParcels(
    Context context, ParcelStore store, OwnVertices vertices, PeerRounds peerRounds, ParcelPolicy policy)
{
    private readonly Deque<(Round Round, Digest Name, LogPosition At, int Bytes)> _open = new(Prices.MostParcels);
    private long _openBytes;

    private long BytesOnTheirWay => _openBytes + vertices.UnorderedBytes;

    /// <summary>
    /// Whether waiting transactions go in a vertex of this round. A change of way waits up to two rounds for what went the other
    /// way, so that it does not overtake that.
    /// </summary>
    public bool NeedVertex =>
        policy.Fallback != Fallback.None && !(_open.Count > 0 && _open[_open.Count - 1].Round >= context.Round - 1);

    public IEnumerable<LogPosition> NotOrdered => Enumerable.Range(0, _open.Count).Select(index => _open[index].At);

    /// <summary>Returns whether our transactions have just begun to need vertices.</summary>
    public bool Step()
    {
        if (context.IsClosing)
            return false;
        if (policy.FallsBack(BytesOnTheirWay, vertices.HasBacklog))
            return true;
        while (policy.IsParcelDue(_open.Count, BytesOnTheirWay) && !vertices.MayBeOvertaken)
            Send();
        return policy.FallsBack(BytesOnTheirWay, vertices.HasBacklog);
    }

    public void OnOrdered(in Digest name)
    {
        for (int i = 0; i < _open.Count; i++)
        {
            if (_open[i].Name != name)
                continue;
            _openBytes -= _open[i].Bytes;
            _open.RemoveAt(i);
            return;
        }
    }

    /// <summary>The position has moved, and every list up to it has been ordered.</summary>
    public void RequeueExpired()
    {
        while (_open.Count > 0 && store.HasExpired(_open[0].Round))
        {
            _openBytes -= _open[0].Bytes;
            context.Host.Requeue(_open.TakeFirst().At);
            policy.OnExpired();
        }
    }

    /// <summary>They may have been ordered without our seeing it.</summary>
    public void ForgetAll()
    {
        for (_openBytes = 0; _open.Count > 0;)
            _open.TakeFirst();
    }

    private void Send()
    {
        (Label label, LogPosition at) = context.Host.SendParcel(
            context.Peers - peerRounds.FarBehind, Slot.OfParcel(context.Round, context.Self), policy.ParcelBytes);
        Digest name = context.Domain.NameOf(label);
        _open.Add((context.Round, name, at, label.Payload.Size));
        _openBytes += label.Payload.Size;
        policy.OnSent(label.Payload.Size);

        // A faulty leader may have guessed it and had it ordered already. That copy is the leader's, and ours will expire.
        if (store.Find(name) is not { IsOrdered: true } && store.Hold(context.Round, name, at) is Parcel parcel)
            store.ChargeOrigin(parcel, label);
    }
}
