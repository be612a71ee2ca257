using System.Net;
using Angelfish.Transport;

namespace Angelfish.Tests;

/// <summary>Tests of two members, each on the transport that is named.</summary>
public abstract class PairTests(string firstKind, string secondKind)
{
    private readonly LinkKey[] _keys = [LinkKey.Generate(), LinkKey.Generate()];

    protected IPEndPoint[] Addresses { get; } =
        [new(IPAddress.Loopback, FreePorts.Take(1)), new(IPAddress.Loopback, FreePorts.Take(1))];

    /// <summary>A member that dials this never gets through, as if the other were behind a NAT.</summary>
    protected static IPEndPoint Nowhere() => new(IPAddress.Loopback, FreePorts.Take(1));

    /// <param name="other">Where it dials the other, if not directly.</param>
    private protected TransportOptions Options(int self, IPEndPoint other = null) => new()
    {
        Kind = KindOf(self),
        Self = self,
        Listen = Addresses[self],
        Peers = [.. _keys.Select((key, id) => new PeerAddress(id == self ? Addresses[id] : other ?? Addresses[id], key.Public))],
        Key = _keys[self],
        ChainId = Golden.Fill(1, 32),
        WireVersion = 1,
        MaxControlFrameBytes = 1 << 20,
        MaxBulkFrameBytes = 1 << 20,
    };

    private TransportKind KindOf(int self)
    {
        if ((firstKind, secondKind) != ("Ngtcp2", "Ngtcp2"))
            Needs.MsQuic();
        return Enum.Parse<TransportKind>(self == 0 ? firstKind : secondKind);
    }
}
