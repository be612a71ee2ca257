namespace Angelfish.Node;

/// <summary>The network role of each loop that has one, and what any thread may ask about the links.</summary>
internal sealed class Links : IDisposable
{
    private readonly ITransport[] _transports;
    private readonly Pinger[] _pingers;

    public Links(Wiring wiring, Committee committee, TransportOptions options, Logger logger)
    {
        Roles = [.. wiring.Network.Select(rings => new NetworkRole(wiring, rings, committee, logger))];
        LinkLoop[] loops = [.. wiring.Network.Zip(Roles, (rings, role) => new LinkLoop(rings.Loop, role))];
        _transports = Transports.Create(options, loops, wiring.Pool, logger);
        _pingers = [.. _transports.Select(transport => new Pinger(transport, wiring.Pool, options))];
        foreach ((NetworkRole role, ITransport transport, Pinger pinger) in Roles.Zip(_transports, _pingers))
            role.Connect(transport, pinger);
        Library = Transports.NameOf(options.Kind);
        Cipher = options.Kind == TransportKind.Ngtcp2 ? options.Cipher.Name : "openssl";
    }

    public NetworkRole[] Roles { get; }

    /// <summary>For what any thread may ask, each transport knows every peer.</summary>
    public ITransport Transport => _transports[0];

    public long DroppedFrames => _transports.Sum(transport => transport.DroppedFrames);

    public string Library { get; }

    public string Cipher { get; }

    public TimeSpan RoundTrip(int peer) => _pingers[0].RoundTrip(peer);

    public void Dispose() => Array.ForEach(_transports, transport => transport.Dispose());
}
