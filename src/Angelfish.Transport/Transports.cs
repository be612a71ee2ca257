using System.Net.Quic;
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
    /// <summary>But for <see cref="ILinkListener.ThrottledUntil"/>, the listener is called on the loop only.</summary>
    public static ITransport Create(
        TransportOptions options, EventLoop loop, BufferPool pool, Logger logger, ILinkListener listener)
    {
        options = options with { Listen = OwnAddress.Choose(options, logger) };
        if (options.Kind == TransportKind.Ngtcp2)
            return new Ngtcp2Transport(options, loop, pool, logger, listener);
        return OperatingSystem.IsLinux() && QuicListener.IsSupported
            ? new MsQuicTransport(options, loop, pool, logger, listener)
            : throw new IOException(
                "the msquic transport needs libmsquic 2.2 or later, OpenSSL, and a kernel with IPv6. Install the " +
                "libmsquic package from Microsoft's Linux repository, or put the directory of libmsquic.so.2 in " +
                "LD_LIBRARY_PATH");
    }
}
