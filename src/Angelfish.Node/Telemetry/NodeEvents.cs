using System.Diagnostics.Tracing;

namespace Angelfish.Node;

/// <summary>
/// Trace events, for <c>dotnet-trace collect --providers Angelfish</c>. While nobody listens each costs one test of a flag.
/// Times are in microseconds.
/// </summary>
[EventSource(Name = "Angelfish")]
internal sealed class NodeEvents : EventSource
{
    public static NodeEvents Log { get; } = new();

    [Event(1, Level = EventLevel.Informational)]
    public void RoundEntered(long round) => WriteEvent(1, round);

    /// <summary>Our payload is sealed. Its transactions have waited this long on average since they were read.</summary>
    [Event(2, Level = EventLevel.Informational)]
    public void BroadcastBegun(long round, long transactions, long waited) => WriteEvent(2, round, transactions, waited);

    /// <summary>Our payload is durable, and goes to the peers.</summary>
    [Event(3, Level = EventLevel.Informational)]
    public void BroadcastSent(long round) => WriteEvent(3, round);

    /// <summary>Our vertex has unanimous echoes, or a certificate.</summary>
    [Event(4, Level = EventLevel.Informational)]
    public void BroadcastCertified(long round) => WriteEvent(4, round);

    [Event(5, Level = EventLevel.Informational)]
    public void VertexOrdered(long round, long commit) => WriteEvent(5, round, commit);

    /// <summary>The commit is durable with all its payloads, and its receipts go out.</summary>
    [Event(6, Level = EventLevel.Informational)]
    public void CommitOutput(long commit, long transactions) => WriteEvent(6, commit, transactions);

    [Event(7, Level = EventLevel.Informational)]
    public void Flushed(long bytes, long took) => WriteEvent(7, bytes, took);

    [Event(8, Level = EventLevel.Informational)]
    public void Verified(long certificates, long took) => WriteEvent(8, certificates, took);

    [Event(9, Level = EventLevel.Informational)]
    public void Signed(long took) => WriteEvent(9, took);

    /// <summary>Our parcel leaves. Its transactions have waited this long on average since they were read.</summary>
    [Event(10, Level = EventLevel.Informational)]
    public void ParcelSent(long number, long transactions, long waited) => WriteEvent(10, number, transactions, waited);

    [Event(11, Level = EventLevel.Informational)]
    public void ParcelOrdered(long number, long commit) => WriteEvent(11, number, commit);
}
