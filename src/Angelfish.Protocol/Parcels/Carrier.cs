namespace Angelfish.Protocol;

/// <summary>Chooses our list as main leader: the oldest parcels of each origin, taking the origins in turn.</summary>
internal sealed class Carrier(Context context, ParcelStore store, ListRule rule, Holdups holdups)
{
    private readonly (int Next, long Bytes)[] _taken = new (int, long)[context.Committee.Size];

    /// <param name="room">What is left of our budget.</param>
    public void WriteList(WireWriter header, Round round, Position previous, long room)
    {
        if (!context.Committee.HasParcels)
            return;
        ValidatorSet origins = store.Origins - holdups.BeginList(round);
        int count = origins.IsEmpty || !rule.TryFollow(round, previous.Round) ? 0 : Mark(origins, round, room);
        LabelList.Begin(header, count);
        for (Round each = round - context.Committee.ParcelRounds; each <= round && count > 0; each++)
        {
            foreach (ValidatorId origin in origins)
            {
                foreach (Parcel parcel in store.PushedBy(origin))
                {
                    if (!parcel.IsMarked || parcel.Label.Slot.Round != each)
                        continue;
                    parcel.IsMarked = false;
                    parcel.Label.Write(header);
                }
            }
        }
    }

    /// <summary>Returns how many it has marked. Each origin gets its part of the room before any gets more.</summary>
    private int Mark(in ValidatorSet origins, Round round, long room)
    {
        Array.Clear(_taken);
        (int count, long share) = (0, ParcelPolicy.ShareBytes(context));
        MarkUpTo(Math.Min(share, room / origins.Count), origins, round, ref room, ref count);
        MarkUpTo(share, origins, round, ref room, ref count);

        // We have sent ours to all, and our payload would overtake any that are left.
        MarkUpTo(long.MaxValue, origins & ValidatorSet.Of(context.Self), round, ref room, ref count);
        return count;
    }

    /// <summary>The first origin changes with the round, for when a limit cuts a pass short.</summary>
    private void MarkUpTo(long share, ValidatorSet origins, Round round, ref long room, ref int count)
    {
        for (long turn = round.Value; !origins.IsEmpty && count < context.Committee.MostLabels; turn++)
        {
            var origin = new ValidatorId((int)(turn % _taken.Length));
            ref (int Next, long Bytes) taken = ref _taken[origin.Value];
            Parcel? parcel = origins.Contains(origin) ? NextOf(origin, round, ref taken.Next) : null;
            if (parcel is null || parcel.Label.Payload.Size > Math.Min(room, share - taken.Bytes))
            {
                origins.Remove(origin);
                continue;
            }

            parcel.IsMarked = true;
            taken = (taken.Next + 1, taken.Bytes + parcel.Label.Payload.Size);
            (room, count) = (room - parcel.Label.Payload.Size, count + 1);
        }
    }

    private Parcel? NextOf(ValidatorId origin, Round round, ref int next)
    {
        for (List<Parcel> pushed = store.PushedBy(origin); next < pushed.Count; next++)
        {
            Parcel parcel = pushed[next];
            if (ListRule.IsInTime(parcel.Label, round, context.Committee) && !rule.ChainLists(parcel.Label, parcel.Name))
                return parcel;
        }
        return null;
    }
}
