namespace Angelfish.Protocol;

/// <summary>What each kind of work adds to a <see cref="Debt"/>, and what a vertex adds to a <see cref="Holding"/>.</summary>
internal static class Prices
{
    /// <summary>The least rate at which a peer is served from the log.</summary>
    public const double ReadBytesPerSecond = 48e6;

    /// <summary>The unordered parcels that are held of one origin.</summary>
    public const int MostParcels = 128;

    /// <summary>100,000 messages a second.</summary>
    public static TimeSpan Message => TimeSpan.FromMicroseconds(10);

    public static TimeSpan Malformed => TimeSpan.FromMilliseconds(100);

    /// <summary>Each costs us a status and our open broadcasts.</summary>
    public static TimeSpan NewLink => TimeSpan.FromMilliseconds(100);

    /// <summary>200 a second, of statuses and of fetches of history.</summary>
    public static TimeSpan Status => TimeSpan.FromMilliseconds(5);

    public static TimeSpan Fetch => TimeSpan.FromMicroseconds(20);

    /// <summary>250 messages a second.</summary>
    public static TimeSpan Inquiry => TimeSpan.FromMilliseconds(4);

    /// <summary>A request to read that has waited this long is dropped, since the peer has asked another by then.</summary>
    public static TimeSpan LongestRead(ReplicaSettings settings) => settings.Timeout.AtLeast(TimeSpan.FromSeconds(1)) / 2;

    /// <summary>10 MB a second.</summary>
    public static TimeSpan Bytes(long count) => new(count);

    /// <summary>It takes about a millisecond, so a third of the members together get a sixth of a core.</summary>
    public static TimeSpan Pairing(Committee committee) => TimeSpan.FromMilliseconds(2 * committee.Size);

    public static TimeSpan Signature(Committee committee) => Pairing(committee) / 5;

    /// <summary>A vote, a timeout, a header, a payload, an echo for each member, and a share of the lists.</summary>
    public static TimeSpan RoundOfTraffic(Committee committee) =>
        ((committee.Size + 3) * (Message + Bytes(1 + Statement.MaxBytes + Crypto.Signature.Size)))
        + Bytes(Header.UsualMaxBytes(committee) + (LabelList.BytesOf(committee.MostLabels) / committee.MayLead.Count));

    /// <summary>A vertex grows with the committee, so larger committees allow fewer.</summary>
    public static int MostVertices(Committee committee) => Math.Clamp(8192 / committee.Size, 32, 128);

    /// <summary>A header with a very long proof counts as several, but two of any length always fit.</summary>
    public static int WeightOf(Header header, Committee committee) =>
        Math.Min(1 + (header.Message.Length / Header.UsualMaxBytes(committee)), MostVertices(committee) / 2);
}
