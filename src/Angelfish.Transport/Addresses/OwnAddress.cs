using System.Net;
using System.Net.Sockets;
using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>Where a validator listens for its peers.</summary>
internal static class OwnAddress
{
    private static readonly TimeSpan LongestLookUp = TimeSpan.FromSeconds(2);

    /// <summary>A name that does not point here yet may do so later, and then a socket on every address is ready.</summary>
    public static IPEndPoint Choose(TransportOptions options, Logger logger)
    {
        if (options.ListenName is not string name)
            return options.Listen;
        (IPAddress[] addresses, string fault) = ([], "the look-up of its name has no answer yet");
        new Name(name, options, answer => addresses = answer, cause => fault = cause).RefreshAsync().Wait(LongestLookUp);
        if (Among(addresses) is IPAddress own)
            return new IPEndPoint(own, options.Listen.Port);
        if (addresses is [IPAddress foreign, ..])
            fault = $"its name points to {foreign}, which this machine does not have";
        logger.Warn($"this validator is {name}, but {fault}; it listens for peers on every address");
        return new IPEndPoint(Socket.OSSupportsIPv6 ? IPAddress.IPv6Any : IPAddress.Any, options.Listen.Port);
    }

    /// <summary>The first that this machine has.</summary>
    public static IPAddress? Among(IPAddress[] addresses) => Array.Find(addresses, address =>
    {
        try
        {
            using var trial = new Socket(address.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            trial.Bind(new IPEndPoint(address, 0));
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    });

    public static bool IsEvery(IPAddress listen) => listen.Equals(IPAddress.Any) || listen.Equals(IPAddress.IPv6Any);

    /// <summary>A socket on every IPv6 address reaches IPv4 ones too.</summary>
    public static bool Reaches(IPAddress listen, IPAddress peer) =>
        listen.AddressFamily == peer.AddressFamily || listen.Equals(IPAddress.IPv6Any);

    /// <summary>Debian gives a host's own name a loopback address, where no other machine can reach it.</summary>
    public static bool IsOutOfReach(IPAddress listen, IEnumerable<IPAddress> peers) =>
        IPAddress.IsLoopback(listen) && !peers.All(IPAddress.IsLoopback);
}
