namespace Angelfish.Protocol;

/// <summary>Decides which of the peers' parcels go into the log, and in whose account they count.</summary>
internal sealed class ParcelIntake(
    Context context, Accounts accounts, ParcelStore store, ListedParcels listed, MissingPayloads missing, OutputQueue output)
{
    /// <summary>Returns whether its sender had a reason to send it.</summary>
    public bool OnParcel(ValidatorId sender, in Label label, ReadOnlySpan<byte> message)
    {
        var key = new PayloadKey(label.Slot, context.Domain.NameOf(label));
        Parcel? known = store.Find(key.Name);
        bool isOrdered = known is { At.IsNone: true } || missing.TryGetInfo(key, out _);
        bool isPush = known is null or { IsOrdered: false, WasPushed: false } && sender == label.Slot.Origin
            && HasRoomForPush(label);

        // A leader may have been quicker with its copy, and then be skipped. Only the origin's makes it ours to list.
        if (isPush && known is not null)
        {
            store.ChargeOrigin(known, label);
            return true;
        }

        ValidatorId? leader = known is null && !isPush ? listed.WhoWaitsFor(label) : null;
        if (!isOrdered && !isPush && leader is null)
            return accounts[sender].TryTakeAsAnswer(label.Payload.Size);

        missing.OnAnswer(key, sender);
        ReadOnlySpan<byte> info = label.Payload.Write(context.Scratch.Clear()).Written;
        Parcel? parcel = Hold(key, context.Outbox.AppendAside(RecordKind.Payload, info, message));
        if (parcel is not null && isPush)
            store.ChargeOrigin(parcel, label);
        else if (parcel is not null && leader is ValidatorId payer)
            store.ChargeLeader(parcel, label, payer);
        listed.OnParcelLogged();

        // The origin's own copy may still come, however late, and is no fault of its.
        if (sender != label.Slot.Origin)
        {
            accounts[sender].TryTakeAsAnswer(label.Payload.Size);
            accounts[label.Slot.Origin].OnAskedForPayload(label.Payload.Size);
        }
        return true;
    }

    /// <summary>The log does not say who sent it, so we never list it ourselves.</summary>
    public void Replay(in Label label, LogPosition at) => Hold(new PayloadKey(label.Slot, context.Domain.NameOf(label)), at);

    private Parcel? Hold(in PayloadKey key, LogPosition at)
    {
        if (missing.Remove(key) is long commitIndex)
            output.Fill(commitIndex, key, at);
        return store.Hold(key.Slot.Round, key.Name, at);
    }

    private bool HasRoomForPush(in Label label) =>
        !label.Payload.IsEmpty && !store.HasExpired(label.Slot.Round) && label.Slot.Round <= context.Round + Context.RoundsAhead
        && accounts[label.Slot.Origin] is var account && account.ExpiredParcels.HasRoom(context.Now)
        && account.Parcels.HasRoomFor(label.Payload.Size) && account.ParcelCount.HasRoomFor(1);
}
