namespace Angelfish.Node;

/// <summary>One transport for each network loop, made for one plan. Any thread may ask it, also after its end.</summary>
/// <param name="ReopenedAt">Null for the first of the process.</param>
internal sealed record LinkSet(LinkPlan Plan, ITransport[] Transports, Pinger[] Pingers, TimeSpan? ReopenedAt)
{
    // Each transport knows every peer.
    public TimeSpan LastHeard(ValidatorId seat) =>
        Plan.PeerOf(seat) is >= 0 and int peer ? Transports[0].LastHeard(peer) : default;

    public TimeSpan RoundTrip(ValidatorId seat) =>
        Plan.PeerOf(seat) is >= 0 and int peer ? Pingers[0].RoundTrip(peer) : TimeSpan.FromHours(1);

    public long QueuedBytes(ValidatorId seat) => Plan.PeerOf(seat) is >= 0 and int peer ? Transports[0].QueuedBytes(peer) : 0;

    public int DatagramBytes(ValidatorId seat) => Plan.PeerOf(seat) is >= 0 and int peer ? Transports[0].DatagramBytes(peer) : 0;
}

/// <summary>
/// The network role of each loop that has one. When the peers or the epoch change, all links are closed and made again. That is
/// no more than a fault may do at any time, and it leaves nothing of an old epoch in a queue.
/// </summary>
internal sealed class Links(Wiring wiring, NodeSetup setup, Logger logger) : IDisposable
{
    private long _droppedBefore;
    private bool _isOpen;
    private TransportOptions? _lastOptions;

    public NetworkRole[] Roles { get; } = [.. wiring.Network.Select(rings => new NetworkRole(wiring, rings, logger))];

    /// <summary>Null until the log has been replayed.</summary>
    public LinkSet? Present { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    public long DroppedFrames => _droppedBefore + (Present?.Transports.Sum(transport => transport.DroppedFrames) ?? 0);

    public string Library => Transports.NameOf(setup.Settings.Transport);

    public string Cipher =>
        setup.Settings.Transport == TransportKind.Ngtcp2 ? Transport.Ngtcp2.PacketCipher.All[0].Name : "openssl";

    /// <summary>No loop may be running.</summary>
    public LinkSet Open(LinkPlan plan)
    {
        Dispose();
        TransportOptions options = setup.ToTransportOptions(plan);
        foreach ((int loop, NetworkRings rings) in wiring.Network.Index())
        {
            rings.Clear(wiring);
            rings.Peers = ValidatorSet.Of(
                plan.Seats.Where((_, peer) => Transports.LoopOf(peer, options.Self, wiring.Network.Length) == loop));
            Roles[loop].Plan = plan;
        }

        LinkLoop[] loops = [.. wiring.Network.Zip(Roles, (rings, role) => new LinkLoop(rings.Loop, role))];
        ITransport[] transports = Create(options, loops);
        Pinger[] pingers = [.. transports.Select(transport => new Pinger(transport, wiring.Pool, options))];
        foreach ((NetworkRole role, ITransport transport, Pinger pinger) in Roles.Zip(transports, pingers))
            role.Connect(transport, pinger);
        (_droppedBefore, _isOpen) = (DroppedFrames, true);
        return Present = new LinkSet(plan, transports, pingers, Present is null ? null : Clock.Now);
    }

    public void Dispose()
    {
        Array.ForEach(Roles, role => role.Disconnect());
        if (_isOpen)
            Array.ForEach(Present?.Transports ?? [], transport => transport.Dispose());
        _isOpen = false;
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
        catch (IOException error) when (_lastOptions is TransportOptions last && !last.Listen.Equals(options.Listen))
        {
            logger.Warn($"{error.Message}; this validator stays at its old address until it is restarted");
            return Create(options with { Listen = last.Listen, ListenName = last.ListenName }, loops);
        }
    }
}
