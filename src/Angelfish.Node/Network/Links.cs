namespace Angelfish.Node;

/// <summary>The links as one plan numbers them. Any thread may ask it, also after its end.</summary>
/// <param name="ChangedAt">Null for the first of the process.</param>
internal sealed record LinkSet(LinkPlan Plan, IReadOnlyList<IPeerLink> Peers, Pinger Pinger, TimeSpan? ChangedAt)
{
    public TimeSpan LastHeard(ValidatorId seat) => At(seat)?.LastHeard ?? default;

    public TimeSpan RoundTrip(ValidatorId seat) =>
        Plan.PeerOf(seat) is >= 0 and int peer ? Pinger.RoundTrip(peer) : TimeSpan.FromHours(1);

    public long QueuedBytes(ValidatorId seat) => At(seat)?.QueuedBytes ?? 0;

    public int DatagramBytes(ValidatorId seat) => At(seat)?.DatagramBytes ?? 0;

    private IPeerLink? At(ValidatorId seat) => Plan.PeerOf(seat) is >= 0 and int peer ? Peers[peer] : null;
}

/// <summary>
/// The network role of each loop that has one, and their transports. When the peers or the epoch change, the links to those who
/// stay go on. Where the transport cannot keep them, all are closed and made again, as a fault may do at any time.
/// </summary>
internal sealed class Links(Wiring wiring, NodeSetup setup, Logger logger) : IDisposable
{
    private long _droppedBefore;
    private volatile ITransport[] _transports = [];
    private TransportOptions? _lastOptions;

    public NetworkRole[] Roles { get; } = [.. wiring.Network.Select(rings => new NetworkRole(wiring, rings, logger))];

    /// <summary>Null until the log has been replayed.</summary>
    public LinkSet? Present { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    public long DroppedFrames => _droppedBefore + _transports.Sum(transport => transport.DroppedFrames);

    public string Library => Transports.NameOf(setup.Settings.Transport);

    public string Cipher =>
        setup.Settings.Transport == TransportKind.Ngtcp2 ? Transport.Ngtcp2.PacketCipher.All[0].Name : "openssl";

    /// <summary>No loop may be running.</summary>
    public LinkSet Open(LinkPlan plan)
    {
        // What is on its way out is addressed by the old plan, and is of its epoch.
        Array.ForEach(Roles, role => role.Run(Clock.Now));
        TransportOptions options = setup.ToTransportOptions(plan);
        bool keepsLinks = TryChange(plan, options);
        if (!keepsLinks)
            Dispose();
        Array.ForEach(Roles, role => role.Adopt(plan, keepsLinks));
        if (!keepsLinks)
            _transports = Create(options, [.. wiring.Network.Zip(Roles, (rings, role) => new LinkLoop(rings.Loop, role))]);

        IReadOnlyList<IPeerLink> peers = _transports[0].Peers;
        Pinger[] pingers = [.. _transports.Select(transport => new Pinger(transport, wiring.Pool, options))];
        foreach ((int loop, NetworkRings rings) in wiring.Network.Index())
        {
            rings.Peers = ValidatorSet.Of(plan.Seats.Where((_, peer) => peers[peer].Loop == loop));
            foreach (ValidatorId seat in keepsLinks || Present is null ? default : rings.Peers - ValidatorSet.Of(plan.Self))
                rings.Events.Post(new LinkEvent(LinkEventKind.Down, seat));
            Roles[loop].Connect(_transports[loop], pingers[loop]);
        }

        return Present = new LinkSet(plan, peers, pingers[0], Present is null ? null : Clock.Now);
    }

    public void Dispose()
    {
        Array.ForEach(Roles, role => role.Disconnect());
        Array.ForEach(_transports, transport => transport.Dispose());
        (_droppedBefore, _transports) = (DroppedFrames, []);
    }

    private bool TryChange(LinkPlan plan, TransportOptions options)
    {
        if (Present is null)
            return false;
        Committee committee = plan.Committee;
        PooledBuffer mark = committee == Present.Plan.Committee ? default : EpochMarks.Rent(wiring.Pool, committee.Epoch);
        bool hasChanged = _transports[0].TryChange(options, mark);
        mark.Release();
        return hasChanged;
    }

    /// <summary>At its old address a validator can still dial its peers.</summary>
    private ITransport[] Create(TransportOptions options, LinkLoop[] loops)
    {
        try
        {
            ITransport[] transports = Transports.Create(options, loops, wiring.Pool, logger);
            _lastOptions = options;
            return transports;
        }
        catch (IOException error) when (_lastOptions is TransportOptions last
            && (!last.Listen.Equals(options.Listen) || last.ListenName != options.ListenName))
        {
            logger.Warn($"{error.Message}; this validator stays at its old address until it is restarted");
            return Create(options with { Listen = last.Listen, ListenName = last.ListenName }, loops);
        }
    }
}
