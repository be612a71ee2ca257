using System.Net.Sockets;
using System.Runtime.InteropServices;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>One loop's UDP socket, and the TLS credentials and settings that all its connections share.</summary>
internal sealed unsafe class Endpoint : IDisposable
{
    /// <summary>What ngtcp2 may hold for a link besides reordered bytes: enough to track some 50 MiB in flight.</summary>
    private const int BookkeepingBytes = 16 << 20;

    private readonly bool _offload;
    private readonly byte[] _slots = new byte[Shim.ReceiveSlots * Shim.ReceiveSlotBytes];
    private readonly ReceivedDatagrams[] _received = new ReceivedDatagrams[Shim.ReceiveSlots];
    private Socket _socket;
    private Socket? _nextSocket;

    public Endpoint(TransportOptions options, Socket socket)
    {
        (_socket, _offload) = (socket, options.Offload);
        nint tls = Shim.NewTls(options.Key.Secret, options.Key.Secret.Length, KeysOf(options), options.Peers.Count);
        if (tls == 0)
        {
            _socket.Dispose();
            throw new IOException("GnuTLS refused the link key or TLS 1.3 with AES-GCM; check the system's crypto policy");
        }

        Native = (NativeEndpoint*)NativeMemory.Alloc((nuint)sizeof(NativeEndpoint));
        *Native = new NativeEndpoint
        {
            Local = NativeAddress.From(options.Listen),
            Tls = tls,
            OnData = &Connection.OnData,
            HandshakeTimeoutNanoseconds = Shim.Nanoseconds(options.HandshakeTimeout),
            IdleTimeoutNanoseconds = Shim.Nanoseconds(options.IdleTimeout),
            KeepAliveNanoseconds = Shim.Nanoseconds(options.KeepAlive),
            LinkMemoryBytes = (((long)options.ControlWindowBytes + options.BulkWindowBytes) * 9 / 8) + BookkeepingBytes,
            Cipher = options.Cipher.Native,
            PacketsPerKey = options.PacketsPerKey,
            LargestDatagramBytes = options.MaxDatagramBytes,
        };
        Shim.FillRandomly(Native->TokenSecret, sizeof(TokenSecret));
        Native->Windows[(int)Lane.Control] = options.ControlWindowBytes;
        Native->Windows[(int)Lane.Bulk] = options.BulkWindowBytes;
        PrepareSocket();
    }

    public NativeEndpoint* Native { get; }

    public int Descriptor => (int)_socket.Handle;

    public bool UsesSegmentationOffload => Native->Udp.SegmentationOffload != 0;

    /// <summary>Handshakes that begin from now on must show one of these peers' keys.</summary>
    public void Pin(TransportOptions options)
    {
        if (!Shim.PinKeys(Native->Tls, KeysOf(options), options.Peers.Count))
            throw new InsufficientMemoryException("there is no memory for the peers' keys");
    }

    /// <summary>Any thread may offer a socket to go on with.</summary>
    public void Offer(Socket socket) => Interlocked.Exchange(ref _nextSocket, socket)?.Dispose();

    public void TakeOfferedSocket(EventLoop loop, IWatcher watcher)
    {
        if (Volatile.Read(ref _nextSocket) is null || Interlocked.Exchange(ref _nextSocket, null) is not Socket socket)
            return;
        loop.Forget(Descriptor);
        Shim.FreeUdp(ref Native->Udp);
        _socket.Dispose();
        _socket = socket;
        PrepareSocket();
        loop.Watch(Descriptor, watcher, Readiness.Readable);
    }

    /// <summary>Reads what has arrived. Entry i describes <see cref="Slot"/> i.</summary>
    public ReadOnlySpan<ReceivedDatagrams> Receive() => _received.AsSpan(0, Shim.Receive(Native->Udp, _slots, _received));

    public ReadOnlySpan<byte> Slot(int index) => _slots.AsSpan(index * Shim.ReceiveSlotBytes, _received[index].Length);

    /// <summary>Sends the small datagrams, which wait for each other until then.</summary>
    public void Flush() => Shim.FlushUdp(ref Native->Udp);

    public Initial Judge(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now) =>
        Shim.Judge(Native, from, packet, packet.Length, Shim.Nanoseconds(now));

    public void Retry(ReadOnlySpan<byte> packet, in NativeAddress from, TimeSpan now) =>
        Shim.Retry(Native, from, packet, packet.Length, Shim.Nanoseconds(now));

    public void Dispose()
    {
        Shim.FreeUdp(ref Native->Udp);
        Shim.FreeTls(Native->Tls);
        NativeMemory.Free(Native);
        _socket.Dispose();
        _nextSocket?.Dispose();
    }

    private static byte[] KeysOf(TransportOptions options) => [.. options.Peers.SelectMany(peer => peer.LinkKey)];

    private void PrepareSocket()
    {
        if (!Shim.PrepareUdp(out Native->Udp, Descriptor, _offload))
            throw new InsufficientMemoryException("there is no memory for the queue of datagrams");
    }
}
