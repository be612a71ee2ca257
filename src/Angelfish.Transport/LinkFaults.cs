namespace Angelfish.Transport;

/// <summary>The ends of a connection in words for the operator.</summary>
internal static class LinkFaults
{
    public const string UnknownKey =
        "its link key is not in our committee file, so it belongs to another committee; check the addresses and committee.json";

    public const string KeyRefused =
        "our link key is not in its committee file, so it belongs to another committee; check the addresses and committee.json";

    public const string Stalled = "data on it went unacknowledged, as when a path's MTU falls or an address changes";

    /// <summary>A cause that someone has to put right, or null for the ordinary ways in which links end.</summary>
    public static string? Of(CloseCode code) => code switch
    {
        CloseCode.OtherChain =>
            "its chain id differs from ours, so it runs another committee; give every member the same committee.json",
        CloseCode.OtherWireVersion =>
            "it speaks another wire version; give every member a committee file with the same \"version\"",
        CloseCode.WrongMember => "the member that answered is not the one dialled; check the addresses in committee.json",
        CloseCode.BadFrame => "a frame was malformed or over the limit of 1 MiB, or of max_payload_bytes for a payload",
        _ => null,
    };

    public static string Ordinary(bool isSilent, CloseCode code) => isSilent ? "it went silent" : code switch
    {
        CloseCode.Stopping => "it is stopping",
        CloseCode.Stalled => Stalled,
        _ => "the connection was closed",
    };
}
