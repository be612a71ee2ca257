namespace Angelfish.Transport.Ngtcp2;

/// <summary>Puts the end of a connection into words for the operator.</summary>
internal static class CloseReasons
{
    /// <summary>A cause that someone has to put right, or null for the ordinary ways in which links end.</summary>
    public static string? Fault(Connection connection) => connection.State.End switch
    {
        ConnectionEnd.UnknownKey =>
            "its link key is not in our committee file, so it belongs to another committee; check the addresses and " +
            "committee.json",
        ConnectionEnd.KeyRefused =>
            "our link key is not in its committee file, so it belongs to another committee; check the addresses and " +
            "committee.json",
        ConnectionEnd.OverLimit => connection.State.Peer == Connection.NoPeer
            ? "its handshake went over the limit of 64 datagrams or 512 KiB"
            : "it made QUIC hold more memory than the limit for a link",
        _ => Code(connection) switch
        {
            CloseCode.OtherChain =>
                "its chain id differs from ours, so it runs another committee; give every member the same committee.json",
            CloseCode.OtherWireVersion => "it speaks another wire version; run the same release on every member",
            CloseCode.WrongMember => "the member that answered is not the one dialled; check the addresses in committee.json",
            CloseCode.BadFrame => "a frame was malformed or over the limit",
            CloseCode.NoHello when connection.State.Peer != Connection.NoPeer => "no hello followed the handshake in time",
            _ => null,
        },
    };

    public static string Ordinary(Connection connection) =>
        connection.State.End == ConnectionEnd.TimedOut ? "it went silent"
        : Code(connection) == CloseCode.Stopping ? "it is stopping"
        : "the connection was closed";

    private static CloseCode Code(Connection connection) =>
        connection.State.End == ConnectionEnd.ClosedByPeer ? connection.State.CloseCode : connection.Closing;
}
