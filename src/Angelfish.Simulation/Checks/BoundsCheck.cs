namespace Angelfish.Simulation;

/// <summary>
/// What a validator holds, logs and sends is bounded by the rules and by the honest validators' progress, whatever it is
/// sent. This counts for itself, and does not believe the validator's accounts.
/// </summary>
internal sealed class BoundsCheck(VirtualCluster cluster) : Observer
{
    /// <summary>Memory is looked through on one promise in this many.</summary>
    private const int PromisesPerLook = 16;

    // What a member's account pays for, and room for the last answer and for all that is sent to everybody.
    private const double SentBytesPerSecond = 12e6;
    private const double SentBytesAtOnce = 3.5e6;

    private readonly Committee _committee = cluster.Committee;
    private readonly Dictionary<(ValidatorId Logger, ValidatorId Author), List<(Slot Slot, int Bytes)>> _payloads = [];
    private readonly Dictionary<ValidatorId, List<(Round Round, int Bytes)>> _parcels = [];
    private readonly double[,] _sentPaidAt = new double[cluster.Committee.Size, cluster.Committee.Size];
    private Round _highestRound;
    private int _promises;

    public override void OnStarting(VirtualValidator validator)
    {
        _parcels[validator.Id] = [];
        foreach (ValidatorId author in _committee.Everyone)
            _payloads[(validator.Id, author)] = [];
    }

    public override void OnLogged(VirtualValidator validator, RecordKind kind, byte[] record, LogPosition at)
    {
        if (validator.Replica is not Replica replica || validator.Log.IsDurable(at))
            return;
        if (kind == RecordKind.Payload && new Header(record.AsSpan(PayloadInfo.Bytes)).Slot is var slot)
        {
            if (slot.IsParcel)
                CheckParcels(validator, replica, slot.Round, PayloadInfo.Read(record).Size);
            else
                CheckPayloads(validator, replica, slot, PayloadInfo.Read(record).Size);
        }

        if (kind != RecordKind.Promise)
            return;
        _highestRound = Round.Later(_highestRound, replica.Round + 1);
        if (_promises++ % PromisesPerLook == 0)
            CheckMemory(validator, replica);
    }

    public override void OnSentTo(VirtualValidator validator, in ValidatorSet recipients, byte[] message)
    {
        double now = cluster.Time.Now.TotalSeconds;
        foreach (ValidatorId peer in recipients)
        {
            ref double paidAt = ref _sentPaidAt[validator.Id.Value, peer.Value];
            paidAt = Math.Max(paidAt, now) + (message.Length / SentBytesPerSecond);
            if ((paidAt - now) * SentBytesPerSecond > SentBytesAtOnce)
                throw new InvariantException(validator, $"sends validator {peer} more than any account pays for");
        }
    }

    private void CheckPayloads(VirtualValidator validator, Replica replica, Slot slot, int bytes)
    {
        List<(Slot Slot, int Bytes)> open = _payloads[(validator.Id, slot.Author)];
        open.Add((slot, bytes));
        open.RemoveAll(payload => !replica.IsOpen(payload.Slot));
        if (open.Sum(payload => (long)payload.Bytes) is var logged && logged > 2 * _committee.BudgetBytes)
            throw new InvariantException(validator, $"has logged {logged} uncertified bytes of validator {slot.Author}");
    }

    /// <summary>Each member has one budget as an origin and two as a leader, and each committed list had one.</summary>
    private void CheckParcels(VirtualValidator validator, Replica replica, Round round, int bytes)
    {
        List<(Round Round, int Bytes)> open = _parcels[validator.Id];
        open.Add((round, bytes));
        open.RemoveAll(parcel => parcel.Round + _committee.ParcelRounds <= replica.Position.Round);
        long logged = open.Sum(parcel => (long)parcel.Bytes);
        if (logged > ((3 * _committee.Size) + _committee.ParcelRounds) * _committee.BudgetBytes)
            throw new InvariantException(validator, $"has logged {logged} bytes of parcels that have not expired");
    }

    private void CheckMemory(VirtualValidator validator, Replica replica)
    {
        // From the floor to the end of the window ahead, and below the floor what is kept to serve peers.
        long liveRounds = _highestRound + Context.RoundsAhead
            - Round.Later(Round.Genesis, replica.Position.Round - _committee.Rules.GarbageDepth);
        if (replica.RoundsHeld > liveRounds + RoundTable.MostKept(_committee))
            throw new InvariantException(validator, $"holds {replica.RoundsHeld} rounds in round {replica.Round}");

        Span<(long EchoedBytes, int Unproven)> held = stackalloc (long, int)[_committee.Size];
        foreach (Vertex vertex in replica.VerticesHeld)
        {
            (SlotState state, ValidatorId author) = (vertex.State, vertex.Slot.Author);
            bool isEchoed = state.Echo.Exists && vertex.HasHeader && state.Echo.Statement.Digest == vertex.HeaderDigest;
            ref (long EchoedBytes, int Unproven) sum = ref held[author.Value];
            sum.EchoedBytes += isEchoed ? vertex.Header.Payload.Size : 0;
            sum.EchoedBytes += isEchoed && vertex.Slot.Round > replica.Position.Round ? vertex.Header.Labels.PayloadBytes() : 0;
            sum.Unproven += state.Echo.Exists || state.IsCertified || author == validator.Id ? 0 : 1;
            if (sum.EchoedBytes > _committee.BudgetBytes || sum.Unproven > Prices.MostVertices(_committee))
                throw new InvariantException(validator, $"holds too much of validator {author}: {sum}");
            if (!vertex.HasHeader && !state.IsCertified && !_committee.IsWitnessSet(vertex.Echoes.Signers)
                && !state.HasEarlyEchoes)
            {
                throw new InvariantException(validator, $"holds a vertex for {vertex.Slot} on the word of a minority");
            }
        }
    }
}
