using Angelfish.Runtime;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Transport;

internal enum TransportKind
{
    Ngtcp2,
}

internal static class Transports
{
    /// <summary>The listener is called on the loop only.</summary>
    public static ITransport Create(
        TransportOptions options, EventLoop loop, BufferPool pool, Logger logger, ILinkListener listener) =>
        new Ngtcp2Transport(options, loop, pool, logger, listener);
}
