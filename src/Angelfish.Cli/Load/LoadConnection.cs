using System.Net.Security;
using System.Net.Sockets;

namespace Angelfish.Cli;

/// <summary>Opens a socket that the load generator's loop can use by itself, past the node's welcome.</summary>
internal static class LoadConnection
{
    public static async Task<Socket> OpenAsync(HostAndPort node, NodeDialler dialler, CancellationToken cancel)
    {
        NodeConnection first = await dialler.OpenAsync(node, ClientMode.Submit, 0, cancel);
        if (first.Stream is SslStream secure)
        {
            (Socket near, int far) = Relay.CreatePair();
            _ = RelayAsync(first, secure, near);
            return new Socket(new SafeSocketHandle(far, ownsHandle: true));
        }

        // That one only finds the address that answers, or gets a clear error out of a wrong port. A socket that had ever
        // waited in the framework would wake its threads with each receipt.
        using (first)
            return Connect(node, first.Socket);
    }

    private static async Task RelayAsync(NodeConnection connection, SslStream secure, Socket near)
    {
        using (connection)
        using (near)
            await Relay.RunAsync(secure, near, CancellationToken.None);
    }

    private static Socket Connect(HostAndPort node, Socket scout)
    {
        var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        try
        {
            socket.Connect(scout.RemoteEndPoint ?? throw new SocketException((int)SocketError.NotConnected));
            using var stream = new NetworkStream(socket);
            stream.Write(ClientWire.Preamble(ClientMode.Submit, 0));
            stream.ReadExactly(new byte[ClientWire.WelcomeBytes]);
            return socket;
        }
        catch (SocketException error)
        {
            socket.Dispose();
            throw new IOException($"cannot connect to {node}: {error.Message}", error);
        }
    }
}
