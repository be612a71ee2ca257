using System.Net.Security;
using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>Carries bytes between a TLS stream and one end of a socket pair, so that a loop can have the other end.</summary>
internal static class Relay
{
    private const int BufferBytes = 32 * 1024;

    /// <summary>Closing on unread bytes could destroy the last that we sent, so the other side gets this long to close.</summary>
    private static readonly TimeSpan Linger = TimeSpan.FromSeconds(3);

    /// <summary>The descriptor is the caller's to close.</summary>
    public static (Socket Near, int Far) CreatePair()
    {
        Span<int> pair = stackalloc int[2];
        Os.Check(Os.CreateSocketPair(pair), "create a socket pair");
        return (new Socket(new SafeSocketHandle(pair[0], ownsHandle: true)), pair[1]);
    }

    /// <summary>Ends when the loop has closed its end, or the connection has broken. The caller then disposes of both.</summary>
    public static async Task RunAsync(SslStream outer, Socket near, CancellationToken cancel)
    {
        using var broken = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        using var inner = new NetworkStream(near);
        Task inward = CarryInAsync(outer, inner, broken);
        try
        {
            await CarryOutAsync(inner, outer, broken);
        }
        catch (Exception error) when (IsEnd(error))
        {
            // All that the loop wrote has been read before a reset shows.
        }

        broken.CancelAfter(Linger);
        try
        {
            await outer.ShutdownAsync().WaitAsync(broken.Token);
        }
        catch (Exception error) when (IsEnd(error))
        {
            await broken.CancelAsync();
        }

        await inward;
    }

    /// <summary>Whether it only says that a connection is over.</summary>
    public static bool IsEnd(Exception error) =>
        error is IOException or SocketException or OperationCanceledException or InvalidOperationException
            or NotSupportedException;

    /// <summary>A client that does not read must not keep its place once the loop has given it up.</summary>
    private static async Task CarryOutAsync(NetworkStream inner, SslStream outer, CancellationTokenSource broken)
    {
        var buffer = new byte[BufferBytes];
        while (await inner.ReadAsync(buffer, broken.Token) is > 0 and int count)
        {
            Task writing = outer.WriteAsync(buffer, 0, count, broken.Token);
            while (!writing.IsCompleted)
            {
                await writing.WaitAsync(Linger).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                if (!writing.IsCompleted && Os.Send((int)inner.Socket.Handle, buffer, 0) is < 0 and not Os.WouldBlock)
                    await broken.CancelAsync();
            }

            await writing;
        }
    }

    private static async Task CarryInAsync(SslStream outer, NetworkStream inner, CancellationTokenSource broken)
    {
        var buffer = new byte[BufferBytes];
        try
        {
            for (bool isHeard = true; await outer.ReadAsync(buffer, broken.Token) is > 0 and int count;)
                isHeard = isHeard && await TryWriteAsync(inner, buffer.AsMemory(0, count), broken.Token);
            inner.Socket.Shutdown(SocketShutdown.Send);
        }
        catch (Exception error) when (IsEnd(error))
        {
            await broken.CancelAsync();
        }
    }

    private static async ValueTask<bool> TryWriteAsync(NetworkStream inner, ReadOnlyMemory<byte> bytes, CancellationToken cancel)
    {
        try
        {
            await inner.WriteAsync(bytes, cancel);
            return true;
        }
        catch (IOException)
        {
            return false;
        }
    }
}
