using System.Diagnostics.CodeAnalysis;
using System.Net;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Angelfish.Runtime;

[assembly: DisableRuntimeMarshalling]

namespace Angelfish.Transport.Ngtcp2;

// These types mirror those of native/shim.h, quic.h, udp.c and steering.c, field for field.
internal enum ConnectionEnd
{
    Open,
    TimedOut,
    UnknownKey,
    KeyRefused,
    ClosedByPeer,
    Failed,
    OverLimit,
}

/// <summary>What a datagram is that belongs to no connection.</summary>
internal enum Initial
{
    Junk,
    Unproven,

    /// <summary>It carries the token that we sent to its address.</summary>
    Proven,
}

[InlineArray(32)]
internal struct TokenSecret
{
    private byte _first;
}

[InlineArray(2)]
internal struct PerLane
{
    private long _first;
}

[InlineArray(16)]
internal struct HostBytes
{
    private byte _first;
}

[InlineArray(28)]
internal struct SocketAddressBytes
{
    private byte _first;
}

[StructLayout(LayoutKind.Sequential)]
internal struct NativeAddress
{
    public SocketAddressBytes Bytes;
    public int Length;

    /// <summary>The address of ours that a datagram came to. Answers leave from it.</summary>
    public HostBytes Own;

    public readonly int Port => (Bytes[2] << 8) | Bytes[3];

    /// <summary>An IPv6 socket reports an IPv4 sender in the mapped form, which is undone here.</summary>
    [UnscopedRef]
    private readonly ReadOnlySpan<byte> Host => Length < ((ReadOnlySpan<byte>)Bytes).Length ? Bytes[4..8]
        : Bytes[8..20] is [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF] ? Bytes[20..24]
        : Bytes[8..24];

    public static NativeAddress From(IPEndPoint endPoint)
    {
        // On Linux the framework keeps a socket address in the kernel's layout.
        SocketAddress address = endPoint.Serialize();
        var native = new NativeAddress { Length = address.Size };
        address.Buffer.Span[..address.Size].CopyTo(native.Bytes);
        return native;
    }

    public readonly bool HasHostOf(in NativeAddress other) => Host.SequenceEqual(other.Host);

    /// <summary>The first of them that has this host, or -1.</summary>
    public readonly int IndexIn(ReadOnlySpan<NativeAddress> others)
    {
        for (int index = 0; index < others.Length; index++)
        {
            if (HasHostOf(others[index]))
                return index;
        }
        return -1;
    }

    /// <summary>The same IPv4 address, or the same IPv6 /64, since one machine may have all of that.</summary>
    public readonly bool HasNetworkOf(in NativeAddress other) =>
        Host.Length == other.Host.Length && Host.CommonPrefixLength(other.Host) >= Math.Min(Host.Length, 8);

    /// <summary>Writes the host and the port without allocating.</summary>
    public readonly ReadOnlySpan<char> Format(Span<char> text)
    {
        ReadOnlySpan<byte> host = Host;
        bool isVersion4 = host.Length == 4;
        int length = 0;
        for (int part = 0; part < (isVersion4 ? 4 : 8); part++)
        {
            int value = isVersion4 ? host[part] : (host[2 * part] << 8) | host[(2 * part) + 1];
            value.TryFormat(text[length..], out int digits, isVersion4 ? "d" : "x", provider: null);
            length += digits;
            text[length++] = isVersion4 ? '.' : ':';
        }
        " port ".CopyTo(text[--length..]);
        Port.TryFormat(text[(length + 6)..], out int portDigits, provider: null);
        return text[..(length + 6 + portDigits)];
    }
}

[StructLayout(LayoutKind.Sequential)]
internal struct NativeUdp
{
    public nint Queue;
    public int Descriptor;
    public int SegmentationOffload;
    public int ReceiveOffload;
}

[StructLayout(LayoutKind.Sequential)]
internal struct ReceivedDatagrams
{
    public NativeAddress From;
    public int Length;
    public int SegmentLength;
}

[StructLayout(LayoutKind.Sequential)]
internal unsafe struct NativeEndpoint
{
    public NativeUdp Udp;
    public NativeAddress Local;
    public nint Tls;
    public delegate* unmanaged<nint, Lane, byte*, nint, void> OnData;
    public long HandshakeTimeoutNanoseconds;
    public long IdleTimeoutNanoseconds;
    public long KeepAliveNanoseconds;
    public PerLane Windows;
    public long LinkMemoryBytes;
    public nint Cipher;
    public long PacketsPerKey;
    public long LargestDatagramBytes;
    public TokenSecret TokenSecret;
}

[StructLayout(LayoutKind.Sequential)]
internal struct ConnectionState
{
    public PerLane Sent;
    public PerLane Acknowledged;
    public long PacketsReceived;
    public ulong ExpiryNanoseconds;
    public ulong RoundTripNanoseconds;
    public ulong SmoothedRoundTripNanoseconds;
    public CloseCode CloseCode;
    public long Route;
    public long KeyUpdates;
    public int DatagramBytes;
    public int Peer;
    public ConnectionEnd End;
    public int HasMore;
}

/// <param name="Route">The first four bytes of a connection's ids, read as big-endian.</param>
internal readonly record struct Steer(uint Route, int Socket);

/// <summary>The QUIC, TLS and UDP functions of the C shim.</summary>
internal static unsafe partial class Shim
{
    public const int ReceiveSlots = 8;
    public const int ReceiveSlotBytes = 65536;

    private const string Library = "angelfish_shim";

    public static long Nanoseconds(TimeSpan time) => time.Ticks * TimeSpan.NanosecondsPerTick;

    [LibraryImport(Library, EntryPoint = "af_link_key_generate")]
    public static partial int GenerateLinkKey(Span<byte> secret, nint capacity);

    [LibraryImport(Library, EntryPoint = "af_link_key_public")]
    [return: MarshalAs(UnmanagedType.Bool)]
    public static partial bool DerivePublicLinkKey(ReadOnlySpan<byte> secret, nint length, Span<byte> publicKey);

    [LibraryImport(Library, EntryPoint = "af_tls_new")]
    public static partial nint NewTls(ReadOnlySpan<byte> secret, nint length, ReadOnlySpan<byte> keys, int keyCount);

    [LibraryImport(Library, EntryPoint = "af_tls_pin")]
    [return: MarshalAs(UnmanagedType.Bool)]
    public static partial bool PinKeys(nint tls, ReadOnlySpan<byte> keys, int keyCount);

    [LibraryImport(Library, EntryPoint = "af_tls_free")]
    public static partial void FreeTls(nint tls);

    [LibraryImport(Library, EntryPoint = "af_quic_version")]
    public static partial nint QuicVersion();

    [LibraryImport(Library, EntryPoint = "af_cipher_at")]
    public static partial nint CipherAt(int index);

    [LibraryImport(Library, EntryPoint = "af_cipher_name")]
    public static partial nint CipherName(nint cipher);

    [LibraryImport(Library, EntryPoint = "af_udp_prepare")]
    [return: MarshalAs(UnmanagedType.Bool)]
    public static partial bool PrepareUdp(out NativeUdp udp, int descriptor, [MarshalAs(UnmanagedType.Bool)] bool offload);

    [LibraryImport(Library, EntryPoint = "af_udp_send")]
    public static partial void Send(ref NativeUdp udp, in NativeAddress to, ReadOnlySpan<byte> bytes, nint length, nint segment);

    [LibraryImport(Library, EntryPoint = "af_udp_flush")]
    public static partial void FlushUdp(ref NativeUdp udp);

    [LibraryImport(Library, EntryPoint = "af_udp_free")]
    public static partial void FreeUdp(ref NativeUdp udp);

    [LibraryImport(Library, EntryPoint = "af_udp_receive")]
    public static partial int Receive(in NativeUdp udp, Span<byte> slots, Span<ReceivedDatagrams> received);

    [LibraryImport(Library, EntryPoint = "af_udp_steer")]
    public static partial int Steer(int descriptor, ReadOnlySpan<Steer> table, int count);

    [LibraryImport(Library, EntryPoint = "af_random")]
    public static partial void FillRandomly(Span<byte> bytes, nint length);

    [LibraryImport(Library, EntryPoint = "af_initial_judge")]
    public static partial Initial Judge(
        NativeEndpoint* endpoint, in NativeAddress from, ReadOnlySpan<byte> packet, nint length, long now);

    [LibraryImport(Library, EntryPoint = "af_initial_retry")]
    public static partial void Retry(
        NativeEndpoint* endpoint, in NativeAddress from, ReadOnlySpan<byte> packet, nint length, long now);

    [LibraryImport(Library, EntryPoint = "af_connection_new")]
    public static partial ConnectionState* NewConnection(
        NativeEndpoint* endpoint, in NativeAddress remote, ReadOnlySpan<byte> packet, nint length, nint owner, long now);

    [LibraryImport(Library, EntryPoint = "af_connection_read")]
    public static partial void Read(ConnectionState* connection, ReadOnlySpan<byte> packet, nint length, long now);

    [LibraryImport(Library, EntryPoint = "af_connection_write")]
    public static partial void Write(
        ConnectionState* connection, Span<NativeBytes> control, nint controlCount, Span<NativeBytes> bulk, nint bulkCount,
        long now);

    [LibraryImport(Library, EntryPoint = "af_connection_credit")]
    public static partial void Credit(ConnectionState* connection, Lane lane, long streamBytes, long connectionBytes);

    [LibraryImport(Library, EntryPoint = "af_connection_move")]
    public static partial void Move(ConnectionState* connection, NativeEndpoint* endpoint, nint owner);

    [LibraryImport(Library, EntryPoint = "af_connection_close")]
    public static partial void Close(ConnectionState* connection, CloseCode code, long now);

    [LibraryImport(Library, EntryPoint = "af_connection_free")]
    public static partial void Free(ConnectionState* connection);
}
