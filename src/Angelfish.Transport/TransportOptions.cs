using System.Net;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Transport;

internal sealed record PeerAddress(IPEndPoint Address, byte[] LinkKey)
{
    /// <summary>If set, it is looked up, and only the port of the address counts.</summary>
    public string? Name { get; init; }

    /// <summary>It is the same at both ends of a link, which may number a peer differently. Null is its number.</summary>
    public int? Rank { get; init; }
}

internal sealed record TransportOptions
{
    public const int SmallestDatagramBytes = 1200;
    public const int LargestDatagramBytes = 8952;

    public TransportKind Kind { get; init; }

    public required int Self { get; init; }

    public required IPEndPoint Listen { get; init; }

    /// <summary>If set, we listen where this name points, and only the port of <see cref="Listen"/> counts.</summary>
    public string? ListenName { get; init; }

    /// <summary>Every member, this one too.</summary>
    public required IReadOnlyList<PeerAddress> Peers { get; init; }

    public required LinkKey Key { get; init; }

    public required byte[] ChainId { get; init; }

    public required ushort WireVersion { get; init; }

    public required int MaxControlFrameBytes { get; init; }

    public required int MaxBulkFrameBytes { get; init; }

    /// <summary>The most that waits for one peer's acknowledgement on the control lane.</summary>
    public long ControlQueueBytes { get; init; } = 8 << 20;

    public long BulkQueueBytes { get; init; } = 64 << 20;

    public int ControlWindowBytes { get; init; } = 1 << 20;

    public int BulkWindowBytes { get; init; } = 16 << 20;

    public TimeSpan KeepAlive { get; init; } = TimeSpan.FromMilliseconds(250);

    public TimeSpan IdleTimeout { get; init; } = TimeSpan.FromSeconds(10);

    public TimeSpan HandshakeTimeout { get; init; } = TimeSpan.FromSeconds(3);

    /// <summary>How long a link may be silent, or leave data unacknowledged, before ngtcp2 dials another.</summary>
    public TimeSpan StallTimeout { get; init; } = TimeSpan.FromSeconds(2);

    /// <summary>The pause before a peer is dialled again, which doubles with each failure.</summary>
    public TimeSpan FirstBackOff { get; init; } = TimeSpan.FromMilliseconds(50);

    public TimeSpan LongestBackOff { get; init; } = TimeSpan.FromSeconds(2);

    /// <summary>Finds the addresses of a name. It may block for any time.</summary>
    public Func<string, IPAddress[]> LookUp { get; init; } = Dns.GetHostAddresses;

    /// <summary>Datagrams grow to what the path carries, but no further than this, in either direction.</summary>
    public int MaxDatagramBytes { get; init; } = LargestDatagramBytes;

    public PacketCipher Cipher { get; init; } = PacketCipher.All[0];

    /// <summary>A link changes its keys after sending this many packets, which is half of what RFC 9001 allows AES-GCM.</summary>
    public long PacketsPerKey { get; init; } = 1 << 22;

    /// <summary>Whether to try UDP segmentation and receive offload.</summary>
    public bool Offload { get; init; } = true;

    /// <summary>For each of our peers its number there, or -1. A peer is known by its key.</summary>
    public int[] NumbersIn(TransportOptions next)
    {
        List<PeerAddress> peers = [.. next.Peers];
        return [.. Peers.Select(peer => peers.FindIndex(each => each.LinkKey.AsSpan().SequenceEqual(peer.LinkKey)))];
    }
}
