namespace Angelfish.Protocol;

/// <summary>A parcel that is in the log, or ordered, or both. These objects are pooled.</summary>
internal sealed class Parcel
{
    /// <summary>Only its round is known, unless it has a <see cref="Payer"/>.</summary>
    public Label Label;

    public Digest Name;

    public LogPosition At { get; set; }

    public bool IsOrdered { get; set; }

    /// <summary>In whose account it counts until it is ordered: its origin's if it was pushed, or else a leader's.</summary>
    public ValidatorId? Payer { get; set; }

    /// <summary>Whether it came over its origin's link.</summary>
    public bool WasPushed { get; set; }

    public bool IsMarked { get; set; }
}

/// <summary>The parcels that a leader above the position could list, by name. The ordered ones stay for as long.</summary>
internal sealed class ParcelStore(Context context, Accounts accounts)
{
    private const int SavedBytes = 17 + Digest.Size;

    private readonly Dictionary<Digest, Parcel> _byName = new(Reserved(context), new SeededComparer());
    private readonly Pool<Parcel> _pool = new(Reserved(context), () => new Parcel());
    private readonly List<Parcel>[] _pushed = [.. Enumerable.Range(0, context.Committee.Size)
        .Select(_ => new List<Parcel>(Reserved(context) > 0 ? Prices.MostParcels : 0))];

    /// <summary>The origins that have pushed a parcel which is not ordered.</summary>
    public ValidatorSet Origins { get; private set; }

    public int Count => _byName.Count;

    public int ReservedSnapshotBytes => SavedBytes * Reserved(context);

    public Parcel? Find(in Digest name) => _byName.TryGetValue(name, out Parcel? parcel) ? parcel : null;

    /// <summary>Those of one origin, in the order of their labels.</summary>
    public List<Parcel> PushedBy(ValidatorId origin) => _pushed[origin.Value];

    /// <summary>Whether no leader that is still to commit may list a parcel of this round.</summary>
    public bool HasExpired(Round round) =>
        round + context.Committee.ParcelRounds <= context.Position.Round || round <= context.Committee.Start;

    /// <summary>Takes note of a parcel in the log, which counts in no account so far.</summary>
    public Parcel? Hold(Round round, in Digest name, LogPosition at)
    {
        Parcel? parcel = Admit(round, name);
        parcel?.At = at;
        return parcel;
    }

    public void ChargeOrigin(Parcel parcel, in Label label)
    {
        Uncharge(parcel);
        (parcel.Label, parcel.Payer, parcel.WasPushed) = (label, label.Slot.Origin, true);
        Book(parcel, label.Slot.Origin, 1);
        List<Parcel> pushed = PushedBy(label.Slot.Origin);
        int index = pushed.Count;
        while (index > 0 && pushed[index - 1].Label.Compare(label) > 0)
            index--;
        pushed.Insert(index, parcel);
        Origins |= ValidatorSet.Of(label.Slot.Origin);
    }

    public void ChargeLeader(Parcel parcel, in Label label, ValidatorId leader)
    {
        (parcel.Label, parcel.Payer) = (label, leader);
        Book(parcel, leader, 1);
    }

    /// <summary>Returns where the parcel is in the log, if it is.</summary>
    public LogPosition OnOrdered(Round round, in Digest name)
    {
        if (Admit(round, name) is not Parcel parcel)
            return default;
        parcel.IsOrdered = true;
        Uncharge(parcel);
        return parcel.At;
    }

    /// <summary>The position has moved.</summary>
    public void DropExpired()
    {
        foreach ((Digest name, Parcel parcel) in _byName)
        {
            if (!HasExpired(parcel.Label.Slot.Round))
                continue;
            if (parcel.WasPushed)
                accounts[parcel.Label.Slot.Origin].ExpiredParcels.Charge(Prices.Bytes(parcel.Label.Payload.Size), context.Now);
            Uncharge(parcel);
            _byName.Remove(name);
            _pool.Return(parcel);
        }
    }

    /// <summary>They may have been ordered without our seeing it, so nobody must pay when they seem to expire.</summary>
    public void UnchargeAll()
    {
        foreach ((_, Parcel parcel) in _byName)
            Uncharge(parcel);
    }

    public LogPosition OldestUnordered()
    {
        LogPosition oldest = default;
        foreach ((_, Parcel parcel) in _byName)
            oldest = parcel.IsOrdered ? oldest : oldest.OrEarlier(parcel.At);
        return oldest;
    }

    /// <summary>They end a snapshot, so they need no count, and without them it is one of version 1.</summary>
    public void Save(WireWriter writer)
    {
        foreach ((Digest name, Parcel parcel) in _byName)
            writer.Round(parcel.Label.Slot.Round).Digest(name).LogPosition(parcel.At).Flag(parcel.IsOrdered);
    }

    public void Load(ref WireReader reader)
    {
        while (!reader.Rest.IsEmpty && reader.Require(context.Committee.HasParcels))
        {
            (Parcel? parcel, bool isOrdered) = (Hold(reader.Round(), reader.Digest(), reader.LogPosition()), reader.Flag());
            parcel?.IsOrdered = isOrdered;
        }
    }

    private static int Reserved(Context context) => context.Committee is { HasParcels: true } committee
        ? context.Reserve((committee.Size * Prices.MostParcels) + ((committee.ParcelRounds + 2) * committee.MostLabels))
        : 0;

    private Parcel? Admit(Round round, in Digest name)
    {
        if (HasExpired(round))
            return null;
        if (Find(name) is Parcel known)
            return known;
        Parcel parcel = _pool.Rent();
        (parcel.Label, parcel.Name) = (new Label(new Slot(round, default), default, 0), name);
        (parcel.At, parcel.IsOrdered) = (default, false);
        _byName.Add(name, parcel);
        return parcel;
    }

    private void Uncharge(Parcel parcel)
    {
        if (parcel.Payer is not ValidatorId payer)
            return;
        Book(parcel, payer, -1);
        if (parcel.WasPushed)
        {
            List<Parcel> pushed = PushedBy(payer);
            int index = 0;
            while (pushed[index] != parcel)
                index++;
            pushed.RemoveAt(index);
            Origins -= pushed.Count == 0 ? ValidatorSet.Of(payer) : default;
        }
        (parcel.Payer, parcel.WasPushed) = (null, false);
    }

    private void Book(Parcel parcel, ValidatorId payer, int sign)
    {
        Account account = accounts[payer];
        (parcel.WasPushed ? ref account.Parcels : ref account.ListedParcels).Add(sign * parcel.Label.Payload.Size);
        (parcel.WasPushed ? ref account.ParcelCount : ref account.ListedParcelCount).Add(sign);
    }

    /// <summary>A peer can try labels until their names share a bucket, but not without knowing this process's seed.</summary>
    private sealed class SeededComparer : IEqualityComparer<Digest>
    {
        public SeededComparer() => GetHashCode(default);

        public bool Equals(Digest x, Digest y) => x == y;

        public int GetHashCode(Digest obj)
        {
            HashCode hash = default;
            hash.AddBytes(obj[..16]);
            return hash.ToHashCode();
        }
    }
}
