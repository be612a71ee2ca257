namespace Angelfish.Transport;

/// <summary>Which of two live connections to one process stays. Both ends must choose alike, on either transport.</summary>
internal static class LinkChoice
{
    /// <summary>
    /// When both dial at once, both keep the connection that the lower rank dialled. Otherwise the newer wins: a link that
    /// is older than any handshake was there when the dial began, so the dialler has lost it.
    /// </summary>
    public static bool KeepsOlder(TransportOptions options, int peer, TimeSpan age, bool weDialledOlder, bool weDialledNewer) =>
        age < options.HandshakeTimeout && weDialledOlder != weDialledNewer && weDialledOlder == RanksBefore(options, peer);

    private static bool RanksBefore(TransportOptions options, int peer)
    {
        (PeerAddress ours, PeerAddress theirs) = (options.Peers[options.Self], options.Peers[peer]);
        int order = (ours.Rank ?? options.Self) - (theirs.Rank ?? peer);
        return (order != 0 ? order : ours.LinkKey.AsSpan().SequenceCompareTo(theirs.LinkKey)) < 0;
    }
}
