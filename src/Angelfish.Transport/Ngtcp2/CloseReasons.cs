namespace Angelfish.Transport.Ngtcp2;

/// <summary>Puts the end of a connection into words for the operator.</summary>
internal static class CloseReasons
{
    /// <summary>A cause that someone has to put right, or null for the ordinary ways in which links end.</summary>
    public static string? Fault(Connection connection) => connection.State.End switch
    {
        ConnectionEnd.UnknownKey => LinkFaults.UnknownKey,
        ConnectionEnd.KeyRefused => LinkFaults.KeyRefused,
        ConnectionEnd.OverLimit => connection.State.Peer == Connection.NoPeer
            ? "its handshake went over the limit of 64 datagrams or 512 KiB"
            : "it made QUIC hold more memory than the limit for a link",
        _ when Code(connection) == CloseCode.NoHello && connection.State.Peer != Connection.NoPeer =>
            "no hello followed the handshake in time",
        _ => LinkFaults.Of(Code(connection)),
    };

    public static string Ordinary(Connection connection) => LinkFaults.Ordinary(
        connection.State.End == ConnectionEnd.TimedOut || connection.Closing == CloseCode.NoHello, Code(connection));

    private static CloseCode Code(Connection connection) =>
        connection.State.End == ConnectionEnd.ClosedByPeer ? connection.State.CloseCode : connection.Closing;
}
