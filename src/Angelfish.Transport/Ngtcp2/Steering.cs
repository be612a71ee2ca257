using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// Tells the kernel which loop's socket gets the packets of each connection. The first gets all others, and so every handshake
/// that a peer starts. Any loop may call it.
/// </summary>
internal sealed class Steering(int members)
{
    private static readonly TimeSpan TrialTime = TimeSpan.FromSeconds(1);

    private readonly SpinGate _gate = new();
    private readonly List<Steer> _table = new(MostRoutes(members));
    private int _descriptor;

    /// <summary>
    /// Tries the largest table of such a committee on loopback. A low net.core.optmem_max refuses it, and a sandbox may also take
    /// it and then ignore it.
    /// </summary>
    public static bool Works(int members)
    {
        Steer[] table = [.. Enumerable.Range(1, MostRoutes(members)).Select(each => new Steer(uint.MaxValue - (uint)each, 1))];
        try
        {
            using Socket first = Ports.Bind(new IPEndPoint(IPAddress.Loopback, 0), ProtocolType.Udp, "a trial");
            var address = (IPEndPoint)first.LocalEndPoint!;
            Ports.Share(first);
            using Socket second = Ports.Bind(address, ProtocolType.Udp, "a trial", joins: true);
            if (Shim.Steer((int)first.Handle, table, table.Length) != 0)
                return false;
            first.SendTo([0, 0, 0, 0, 0], address);
            first.SendTo([0, 0xFF, 0xFF, 0xFF, 0xFE], address);
            return first.Poll(TrialTime, SelectMode.SelectRead) && second.Poll(TrialTime, SelectMode.SelectRead);
        }
        catch (Exception error) when (error is IOException or SocketException)
        {
            return false;
        }
    }

    /// <param name="first">The first of the sockets that share a port.</param>
    public void MoveTo(Socket first)
    {
        using (_gate.Enter())
        {
            _descriptor = (int)first.Handle;
            Attach();
        }
    }

    public void Add(long route, int loop)
    {
        using (_gate.Enter())
        {
            _table.Add(new Steer(PrefixOf(route), loop));
            Attach();
        }
    }

    /// <summary>The kernel forgets it with the next one that is added.</summary>
    public void Remove(long route, int loop)
    {
        using (_gate.Enter())
        {
            for (int i = _table.Count - 1; i >= 0; i--)
            {
                if (_table[i].Route == PrefixOf(route) && _table[i].Socket == loop)
                    _table.RemoveAt(i);
            }
        }
    }

    /// <summary>A member's connections, and one that is on its way to its loop.</summary>
    private static int MostRoutes(int members) => (Peer.MostConnections + 1) * members;

    private static uint PrefixOf(long route) => BinaryPrimitives.ReverseEndianness((uint)route);

    /// <summary>If the kernel is short of memory it keeps the last table, and the new connection times out.</summary>
    private void Attach() => _ = Shim.Steer(_descriptor, CollectionsMarshal.AsSpan(_table), _table.Count);
}
