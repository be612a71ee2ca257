using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace Angelfish.Client;

/// <summary>Tries a client's nodes in turn, until one answers or it is time to give up.</summary>
internal sealed class NodeRing(HostAndPort[] nodes, int first, byte[] chainId, TimeSpan patience)
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(200);

    private int _next = first;
    private int _failures;
    private long _failingSince;

    public int Count => nodes.Length;

    /// <summary>The node of the last connection.</summary>
    public int Current { get; private set; }

    public async Task<NodeConnection> ConnectAsync(ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        while (true)
        {
            (Current, _next) = (_next, (_next + 1) % nodes.Length);
            try
            {
                NodeConnection connection =
                    await NodeConnection.OpenAsync(nodes[Current], mode, firstCommit, cancel).ConfigureAwait(false);
                if (chainId.Length == 0 || connection.ChainId.AsSpan().SequenceEqual(chainId))
                    return connection;
                connection.Dispose();
                throw new ChainMismatchException(
                    $"{nodes[Current]} runs chain {Convert.ToHexStringLower(connection.ChainId)}, not " +
                    $"{Convert.ToHexStringLower(chainId)}");
            }
            catch (IOException error) when (error is not ChainMismatchException)
            {
                await OnFailureAsync(error, cancel).ConfigureAwait(false);
            }
        }
    }

    public void OnProgress() => _failures = 0;

    /// <summary>Pauses after each round of failures, and throws the last when patience has run out.</summary>
    public async Task OnFailureAsync(IOException error, CancellationToken cancel)
    {
        if (_failures++ == 0)
            _failingSince = Stopwatch.GetTimestamp();
        if (_failures % nodes.Length != 0)
            return;
        if (patience != Timeout.InfiniteTimeSpan && Stopwatch.GetElapsedTime(_failingSince) >= patience)
        {
            _failures = 0;
            ExceptionDispatchInfo.Throw(error);
        }

        await Task.Delay(Pause, cancel).ConfigureAwait(false);
    }
}
