using System.Net.Sockets;
using System.Text;

namespace Angelfish.Node;

/// <summary>Tells systemd how far the validator is, if it has asked through NOTIFY_SOCKET.</summary>
internal static class ServiceManager
{
    public static void Notify(string state, Logger logger)
    {
        if (Environment.GetEnvironmentVariable("NOTIFY_SOCKET") is not { Length: > 0 } path)
            return;
        try
        {
            using var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified) { SendTimeout = 1000 };
            socket.SendTo(Encoding.ASCII.GetBytes(state), new UnixDomainSocketEndPoint(path[0] == '@' ? $"\0{path[1..]}" : path));
        }
        catch (Exception error) when (error is SocketException or ArgumentException)
        {
            // The framework has no code of its own for a path that does not exist.
            string cause = error is SocketException { SocketErrorCode: SocketError.AddressNotAvailable }
                ? "there is no such socket"
                : error.Message;
            logger.Warn($"cannot tell the service manager at {path}, which NOTIFY_SOCKET names: {cause}");
        }
    }
}
