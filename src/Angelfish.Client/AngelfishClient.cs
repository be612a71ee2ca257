using System.Runtime.CompilerServices;
using System.Threading.Channels;

namespace Angelfish.Client;

/// <summary>
/// Submits transactions to a committee and follows its log, through the client ports of one or more of its nodes. All
/// members may be used from any thread.
/// </summary>
public sealed class AngelfishClient : IAsyncDisposable
{
    private readonly HostAndPort[] _nodes;
    private readonly int _first;
    private readonly byte[] _chainId;
    private readonly AngelfishClientOptions _options;
    private readonly Channel<Submission> _submissions = Channel.CreateUnbounded<Submission>(new() { SingleReader = true });
    private readonly CancellationTokenSource _disposal = new();
    private readonly Task _submitting;

    private AngelfishClient(HostAndPort[] nodes, int first, byte[] chainId, AngelfishClientOptions options)
    {
        (_nodes, _first, _chainId, _options) = (nodes, first, chainId, options);
        _submitting = SubmitInTurnAsync();
    }

    /// <summary>The committee's chain id, 32 bytes.</summary>
    public ReadOnlyMemory<byte> ChainId => _chainId;

    /// <summary>Tries each node once, and returns a client as soon as one answers.</summary>
    /// <param name="nodes">The client port of each, as <c>host:port</c> or <c>[IPv6]:port</c>.</param>
    /// <exception cref="ArgumentException">There is no node, or one is not an address.</exception>
    /// <exception cref="ChainMismatchException">A node runs another chain than the options name.</exception>
    /// <exception cref="IOException">No node answers.</exception>
    public static async Task<AngelfishClient> ConnectAsync(
        IEnumerable<string> nodes, AngelfishClientOptions? options = null, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(nodes);
        options ??= new AngelfishClientOptions();
        HostAndPort[] addresses = ParseAll(nodes);
        var ring = new NodeRing(addresses, 0, options.ChainId.ToArray(), TimeSpan.Zero);
        using NodeConnection first = await ring.ConnectAsync(ClientMode.Submit, 0, cancellationToken).ConfigureAwait(false);
        return new AngelfishClient(addresses, ring.Current, first.ChainId, options);
    }

    /// <summary>
    /// Sends a transaction of 1 byte to 1 MiB, and completes when it is committed. The bytes are copied. Call it again without
    /// waiting to pipeline, and bound how many you have open. Nothing is ever sent twice.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait. The transaction may still commit.</param>
    /// <exception cref="ArgumentException">The transaction is empty or too large.</exception>
    /// <exception cref="OutcomeUnknownException">It was sent, and may or may not commit. The next call tries the next
    /// node.</exception>
    /// <exception cref="IOException">No node could be reached, and it was not sent.</exception>
    public Task<Receipt> SubmitAsync(ReadOnlyMemory<byte> transaction, CancellationToken cancellationToken = default)
    {
        if (ClientWire.CheckLength(transaction.Length) is string problem)
            throw new ArgumentException(problem, nameof(transaction));
        var sent = new TaskCompletionSource<Task<Receipt>>(TaskCreationOptions.RunContinuationsAsynchronously);
        ObjectDisposedException.ThrowIf(!_submissions.Writer.TryWrite(new(transaction.ToArray(), sent, cancellationToken)), this);
        return WaitForReceiptAsync(sent.Task.WaitAsync(cancellationToken), cancellationToken);
    }

    /// <summary>
    /// Yields every commit from an index on, once and in order, across broken connections and from one node to the next. Each
    /// is checked against its chain hash and the one before it. It ends only by an exception, or when you stop.
    /// </summary>
    /// <param name="firstIndex">The first commit, counted from 1, or 0 for the oldest that the node has.</param>
    /// <param name="previousChainHash">If not empty, the chain hash that the commit before the first must have.</param>
    /// <exception cref="CommitGoneException">No node has the next commit.</exception>
    /// <exception cref="ChainMismatchException">A node sent a commit that does not belong to this log.</exception>
    /// <exception cref="IOException">No node could be reached within
    /// <see cref="AngelfishClientOptions.ReconnectTimeout"/>.</exception>
    public async IAsyncEnumerable<Commit> FollowAsync(
        long firstIndex = 1, ReadOnlyMemory<byte> previousChainHash = default,
        [EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(firstIndex);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, _disposal.Token);
        using var follower = new Follower(NewRing(), _options.SilenceTimeout, firstIndex, previousChainHash);
        while (true)
        {
            Commit commit;
            try
            {
                commit = await follower.NextAsync(either.Token).ConfigureAwait(false);
            }
            catch (OperationCanceledException)
            {
                cancellationToken.ThrowIfCancellationRequested();
                throw new ObjectDisposedException(nameof(AngelfishClient));
            }

            yield return commit;
        }
    }

    /// <summary>Closes the connections. Transactions that were sent and have no receipt fail as unknown.</summary>
    public async ValueTask DisposeAsync()
    {
        _submissions.Writer.TryComplete();
        await _disposal.CancelAsync().ConfigureAwait(false);
        await _submitting.ConfigureAwait(false);
    }

    private static HostAndPort[] ParseAll(IEnumerable<string> nodes)
    {
        try
        {
            return nodes.Select(HostAndPort.Parse).ToArray() is { Length: > 0 } addresses
                ? addresses
                : throw new ArgumentException("name at least one node", nameof(nodes));
        }
        catch (FormatException error)
        {
            throw new ArgumentException(error.Message, nameof(nodes), error);
        }
    }

    private static async Task<Receipt> WaitForReceiptAsync(Task<Task<Receipt>> sending, CancellationToken cancel)
    {
        Task<Receipt> committing = await sending.ConfigureAwait(false);
        try
        {
            return await committing.WaitAsync(cancel).ConfigureAwait(false);
        }
        catch (IOException error)
        {
            throw new OutcomeUnknownException($"{error.Message}; a transaction without a receipt may or may not commit", error);
        }
    }

    private NodeRing NewRing() => new(_nodes, _first, _chainId, _options.ReconnectTimeout);

    /// <summary>One task hands them all to the connection, so they go out in the order of the calls.</summary>
    private async Task SubmitInTurnAsync()
    {
        (NodeRing ring, Submitter? submitter) = (NewRing(), null);
        await foreach (Submission next in _submissions.Reader.ReadAllAsync().ConfigureAwait(false))
        {
            try
            {
                _disposal.Token.ThrowIfCancellationRequested();
                if (!next.Cancel.IsCancellationRequested && submitter is not { HasFailed: false })
                {
                    submitter =
                        new Submitter(await ring.ConnectAsync(ClientMode.Submit, 0, _disposal.Token).ConfigureAwait(false));
                }

                ring.OnProgress();
                if (!next.Cancel.IsCancellationRequested && submitter is not null)
                    next.Sent.SetResult(submitter.SubmitAsync(next.Transaction));
            }
            catch (Exception error) when (error is IOException or OperationCanceledException)
            {
                // Those that waited behind it have waited as long.
                Exception failure = error as IOException ?? (Exception)new ObjectDisposedException(nameof(AngelfishClient));
                next.Sent.SetException(failure);
                while (_submissions.Reader.TryRead(out Submission waiting))
                    waiting.Sent.SetException(failure);
            }
        }

        submitter?.Dispose();
    }

    private readonly record struct Submission(
        byte[] Transaction, TaskCompletionSource<Task<Receipt>> Sent, CancellationToken Cancel);
}
