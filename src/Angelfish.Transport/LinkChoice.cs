namespace Angelfish.Transport;

/// <summary>Which of two live connections to one process stays. Both ends must choose alike, on either transport.</summary>
internal static class LinkChoice
{
    /// <summary>When both dial at once, both keep the connection that the lower id dialled. Otherwise the newer wins.</summary>
    public static bool KeepsOlder(int self, int peer, bool weDialledOlder, bool weDialledNewer) =>
        weDialledOlder != weDialledNewer && weDialledOlder == self < peer;
}
