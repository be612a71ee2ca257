using Microsoft.Extensions.Logging;

namespace Angelfish.Client;

/// <summary>The nodes that a client was given, all of which must run one chain. Any thread may use it.</summary>
internal sealed class Nodes(HostAndPort[] addresses, AngelfishClientOptions options, ILogger logger)
{
    private readonly NodeDialler _dialler = new(options.Tls, options.Token);
    private byte[]? _chainId = options.ChainId.IsEmpty ? options.Verifier?.ChainId.ToArray() : options.ChainId.ToArray();

    public int Count => addresses.Length;

    public AngelfishClientOptions Options => options;

    public ILogger Logger => logger;

    /// <summary>Empty until a node has answered, unless the options name it.</summary>
    public byte[] ChainId => Volatile.Read(ref _chainId) ?? [];

    /// <summary>The node that is tried first.</summary>
    public int First { get; set; }

    public HostAndPort this[int node] => addresses[node];

    /// <summary>A node of the first release, which lacks the mode, is asked for the nearest that it has.</summary>
    public async Task<NodeConnection> OpenAsync(int node, ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        NodeConnection connection;
        try
        {
            connection = await _dialler.OpenAsync(addresses[node], mode, firstCommit, cancel).ConfigureAwait(false);
        }
        catch (IOException error) when (mode > ClientMode.FollowWithProof
            && error.Message.Contains(ClientWire.NotUnderstood, StringComparison.Ordinal))
        {
            mode = mode.Follows() ? ClientMode.FollowWithProof : ClientMode.Submit;
            connection = await _dialler.OpenAsync(addresses[node], mode, firstCommit, cancel).ConfigureAwait(false);
        }

        byte[] expected = Interlocked.CompareExchange(ref _chainId, connection.ChainId, null) ?? connection.ChainId;
        if (connection.ChainId.AsSpan().SequenceEqual(expected))
            return connection;
        connection.Dispose();
        throw new ChainMismatchException(
            $"{addresses[node]} runs chain {Convert.ToHexStringLower(connection.ChainId)}, not " +
            $"{Convert.ToHexStringLower(expected)}");
    }

    /// <summary>A node that does not tell its status within the limit gets one without a head, which says why.</summary>
    public async Task<NodeStatus> AskAsync(int node, TimeSpan limit, CancellationToken cancel)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        deadline.CancelAfter(limit);
        string problem;
        try
        {
            using NodeConnection connection = await OpenAsync(node, ClientMode.Status, 0, deadline.Token).ConfigureAwait(false);
            if (connection.Mode == ClientMode.Status)
                return await connection.ReadStatusAsync(deadline.Token).ConfigureAwait(false);
            problem = $"{addresses[node]} runs a release that does not tell its status; upgrade it";
        }
        catch (IOException error)
        {
            problem = error.Message;
        }
        catch (OperationCanceledException) when (!cancel.IsCancellationRequested)
        {
            problem = $"{addresses[node]} did not answer within {limit.TotalSeconds:0.###} s";
        }

        return new NodeStatus { Node = addresses[node].ToString(), Problem = problem };
    }
}
