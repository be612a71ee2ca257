using System.Net;
using System.Net.Sockets;

namespace Angelfish.Runtime;

/// <summary>Binds sockets, with errors that say which port and what to do.</summary>
internal static class Ports
{
    public static Socket Bind(IPEndPoint address, ProtocolType protocol, string purpose)
    {
        bool isTcp = protocol == ProtocolType.Tcp;
        var socket = new Socket(address.AddressFamily, isTcp ? SocketType.Stream : SocketType.Dgram, protocol);
        try
        {
            if (address.Address.Equals(IPAddress.IPv6Any))
                socket.DualMode = true;
            socket.Bind(address);
            if (isTcp)
                socket.Listen();
            socket.Blocking = false;
            return socket;
        }
        catch (SocketException error)
        {
            socket.Dispose();
            string cause = error.SocketErrorCode switch
            {
                SocketError.AddressAlreadyInUse =>
                    "the port is already in use; stop the process that has it, or choose another port",
                SocketError.AddressNotAvailable => "this machine does not have that address",
                _ => error.Message,
            };
            throw new IOException($"cannot listen for {purpose} on {(isTcp ? "TCP" : "UDP")} {address}: {cause}", error);
        }
    }
}
