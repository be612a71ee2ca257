namespace Angelfish.Protocol;

/// <summary>
/// All that one member makes us spend or hold. A cost goes to the member that chose to cause it, and never to one that a
/// third could bring to it. What the protocol itself bounds, such as one certificate for a slot, is free.
/// </summary>
internal sealed class Account(Committee committee)
{
    /// <summary>With more traffic than this unpaid, a peer gets no flow-control credit.</summary>
    private static readonly TimeSpan Allowance = TimeSpan.FromSeconds(1);

    /// <summary>What it sends. The thread that takes its messages charges this too.</summary>
    public Debt Traffic;

    /// <summary>Its statuses and fetches, and the bytes with which we answer them from memory.</summary>
    public Debt Requests;

    /// <summary>Signatures and pairings that only it has asked for.</summary>
    public Debt Signatures;

    /// <summary>What we read from the log for it. Only the thread that reads charges this.</summary>
    public Debt Reads;

    /// <summary>What we ask of others on the word of its headers alone.</summary>
    public Debt Inquiries;

    /// <summary>
    /// The bytes of its payloads that are logged and not ordered, disowned ones too. The limit is twice the budget, since we
    /// may not yet have ordered what it has.
    /// </summary>
    public Holding Payloads = new(2 * committee.BudgetBytes);

    /// <summary>The unordered parcels that it has sent as their origin.</summary>
    public Holding Parcels = new(committee.BudgetBytes);

    /// <summary>How many those are. An origin has at most half as many on their way.</summary>
    public Holding ParcelCount = new(Prices.MostParcels);

    /// <summary>Those that have expired. They took disk for nothing, so no more are taken while this has no room.</summary>
    public Debt ExpiredParcels;

    /// <summary>The other unordered parcels that we have logged because it lists them.</summary>
    public Holding ListedParcels = new(2 * committee.BudgetBytes);

    public Holding ListedParcelCount = new(2 * committee.MostLabels);

    /// <summary>The payload bytes of its unordered vertices that we have echoed, with the lists that may still count.</summary>
    public Holding EchoedPayloads = new(committee.BudgetBytes);

    /// <summary>Its unordered vertices that we have echoed, by <see cref="Prices.WeightOf"/>.</summary>
    public Holding EchoedVertices = new(Prices.MostVertices(committee));

    /// <summary>Its vertices in memory that are neither certified nor echoed by us, by weight.</summary>
    public Holding UnprovenVertices = new(Prices.MostVertices(committee));

    /// <summary>Its certificates that are being verified: enough for what one status brings.</summary>
    public Holding Checks = new(Status.MaxRounds + (committee.Size * Context.RoundsAhead / 2));

    private long _askedBytes;

    public TimeSpan ThrottledUntil => Traffic.PaidAt - Allowance;

    /// <summary>What is still on its way within the window is then dropped unopened.</summary>
    public bool IsOverdrawn(TimeSpan now) => ThrottledUntil - Allowance > now;

    /// <summary>Charges a message as it arrives. A payload's bytes are charged later, if it turns out to be unwanted.</summary>
    public bool TryAdmit(int bytes, bool isPayload, TimeSpan now)
    {
        bool isAdmitted = !IsOverdrawn(now);
        Traffic.Charge(isAdmitted ? Prices.Message + Prices.Bytes(isPayload ? 0 : bytes) : Prices.Bytes(bytes) / 2, now);
        return isAdmitted;
    }

    /// <summary>Gives back what a message cost that we had asked for.</summary>
    public void OnAnswered(int bytes, TimeSpan now) => Traffic.Charge(-(Prices.Message + Prices.Bytes(bytes)), now);

    public void OnAskedForPayload(long bytes) => _askedBytes = Math.Min(_askedBytes + bytes, 2 * committee.BudgetBytes);

    /// <summary>Returns whether we have asked it for that much. A copy that we asked for is our cost, however late.</summary>
    public bool TryTakeAsAnswer(int bytes)
    {
        bool wasAsked = bytes <= _askedBytes;
        _askedBytes -= wasAsked ? bytes : 0;
        return wasAsked;
    }
}

/// <summary>One account for each member. The state machine and its host, real or simulated, charge the same ones.</summary>
internal sealed class Accounts(Committee committee)
{
    private readonly Account?[] _accounts =
        [.. Enumerable.Range(0, ValidatorSet.Capacity).Select(seat => seat < committee.Size ? new Account(committee) : null)];
    private readonly TimeSpan _roundOfTraffic = Prices.RoundOfTraffic(committee);

    public Account this[ValidatorId member] => _accounts[member.Value] ?? throw new ArgumentOutOfRangeException(nameof(member));

    /// <summary>Gives a guest's seat an account, before any other thread hears of the seat.</summary>
    public void Open(ValidatorId seat) => _accounts[seat.Value] ??= new Account(committee);

    /// <summary>What an honest member sends in a round is free, however fast rounds go.</summary>
    public void OnRound(TimeSpan now)
    {
        foreach (Account? account in _accounts.AsSpan(0, committee.Size))
            account?.Traffic.Charge(-_roundOfTraffic, now);
    }
}
