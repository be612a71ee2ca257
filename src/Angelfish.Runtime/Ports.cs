using System.Net;
using System.Net.Sockets;

namespace Angelfish.Runtime;

/// <summary>Binds sockets, with errors that say which port and what to do.</summary>
internal static class Ports
{
    private const int SocketLevel = 1, ReusePort = 15;

    /// <summary>Lets further sockets of this user bind to its port, if they ask to.</summary>
    public static void Share(Socket socket) => socket.SetRawSocketOption(SocketLevel, ReusePort, BitConverter.GetBytes(1));

    /// <param name="joins">Whether a socket of ours has the port already, and shares it.</param>
    public static Socket Bind(IPEndPoint address, ProtocolType protocol, string purpose, bool joins = false)
    {
        bool isTcp = protocol == ProtocolType.Tcp;
        var socket = new Socket(address.AddressFamily, isTcp ? SocketType.Stream : SocketType.Dgram, protocol);
        try
        {
            if (address.Address.Equals(IPAddress.IPv6Any))
                socket.DualMode = true;
            if (joins)
                Share(socket);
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
