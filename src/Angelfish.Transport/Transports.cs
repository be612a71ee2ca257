using System.Net.Quic;
using System.Runtime.InteropServices;
using Angelfish.Runtime;
using Angelfish.Transport.MsQuic;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Transport;

internal enum TransportKind
{
    Ngtcp2,
    MsQuic,
}

internal static class Transports
{
    /// <summary>Whether the links can run on several loops.</summary>
    public static bool CanSpread(TransportKind kind, int members) => kind == TransportKind.Ngtcp2 && Steering.Works(members);

    /// <summary>
    /// The loop for one more peer, given those of the others. The first loop answers all handshakes, so it gets the fewest.
    /// </summary>
    public static int QuietestLoop(IReadOnlyList<int> taken, int loops) =>
        Enumerable.Range(0, loops).Reverse().MinBy(loop => taken.Count(each => each == loop));

    public static string NameOf(TransportKind kind) =>
        kind == TransportKind.Ngtcp2 ? $"ngtcp2 {Marshal.PtrToStringUTF8(Shim.QuicVersion())}" : "msquic";

    public static ITransport Create(
        TransportOptions options, EventLoop loop, BufferPool pool, Logger logger, ILinkListener listener) =>
        Create(options, [new LinkLoop(loop, listener)], pool, logger)[0];

    /// <summary>
    /// One for each loop. But for <see cref="ILinkListener.ThrottledUntil"/>, a listener is called on its loop only, or while
    /// that is not running.
    /// </summary>
    public static ITransport[] Create(TransportOptions options, IReadOnlyList<LinkLoop> loops, BufferPool pool, Logger logger)
    {
        options = options with { Listen = OwnAddress.Choose(options, logger) };
        if (options.Kind == TransportKind.Ngtcp2)
            return new PeerPort(options, loops, pool, logger).Transports;
        return OperatingSystem.IsLinux() && QuicListener.IsSupported
            ? [new MsQuicTransport(options, loops.Single().Loop, pool, logger, loops[0].Listener)]
            : throw new IOException(
                "the msquic transport needs libmsquic 2.2 or later, OpenSSL, and a kernel with IPv6. Install the " +
                "libmsquic package from Microsoft's Linux repository, or put the directory of libmsquic.so.2 in " +
                "LD_LIBRARY_PATH");
    }
}
