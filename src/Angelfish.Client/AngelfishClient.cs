using System.Runtime.CompilerServices;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace Angelfish.Client;

/// <inheritdoc cref="IAngelfishClient"/>
public sealed class AngelfishClient : IAngelfishClient, IAsyncDisposable, IDisposable
{
    private const int MaxBatchBytes = 1 << 30;

    private readonly Nodes _nodes;
    private readonly Backlog _backlog;
    private readonly CancellationTokenSource _disposal = new();
    private readonly Task _submitting;

    internal AngelfishClient(Nodes nodes)
    {
        (_nodes, _backlog) = (nodes, new Backlog(nodes.Options.SubmitTimeout));
        var doubtful = new DoubtfulReceipts(nodes, _backlog, _disposal.Token);
        _submitting = new Dispatcher(nodes, _backlog, doubtful).RunAsync(_disposal.Token);
    }

    /// <inheritdoc/>
    public ReadOnlyMemory<byte> ChainId => _nodes.ChainId;

    /// <summary>Tries each node once, and returns a client as soon as one answers.</summary>
    /// <param name="nodes">The client port of each, as <c>host:port</c> or <c>[IPv6]:port</c>.</param>
    /// <exception cref="ArgumentException">There is no node, one is not an address, or the options do not fit.</exception>
    /// <exception cref="ChainMismatchException">A node runs another chain than the options name, and none that does
    /// answers.</exception>
    /// <exception cref="AccessDeniedException">Every node refuses the credentials.</exception>
    /// <exception cref="IOException">No node answers, or a file of the TLS options cannot be used.</exception>
    public static async Task<AngelfishClient> ConnectAsync(
        IEnumerable<string> nodes, AngelfishClientOptions? options = null, CancellationToken cancellationToken = default)
    {
        Nodes all = Prepare(nodes, options, null);
        var ring = new NodeRing(all, TimeSpan.Zero);
        using NodeConnection first = await ring.ConnectAsync(
            (node, lost) => all.OpenAsync(node, ClientMode.Status, 0, lost), cancellationToken).ConfigureAwait(false);
        all.First = ring.Current;
        return new AngelfishClient(all);
    }

    /// <summary>Returns a client that connects when it is first used, so no node has to be up now.</summary>
    /// <param name="nodes">The client port of each, as <c>host:port</c> or <c>[IPv6]:port</c>.</param>
    /// <exception cref="ArgumentException">There is no node, one is not an address, or the options do not fit.</exception>
    /// <exception cref="IOException">A file of the TLS options cannot be used.</exception>
    public static AngelfishClient Create(IEnumerable<string> nodes, AngelfishClientOptions? options = null) =>
        new(Prepare(nodes, options, null));

    /// <inheritdoc/>
    public Task<Receipt> SubmitAsync(ReadOnlyMemory<byte> transaction, CancellationToken cancellationToken = default) =>
        ClientWire.CheckLength(transaction.Length) is string problem
            ? throw new ArgumentException(problem, nameof(transaction))
            : _backlog.Submit(new Submission(transaction.Span, isOnce: false), cancellationToken);

    /// <inheritdoc/>
    public Task<Receipt> SubmitOnceAsync(ReadOnlyMemory<byte> transaction, CancellationToken cancellationToken = default) =>
        OnceEnvelope.CheckLength(transaction.Length) is string problem
            ? throw new ArgumentException(problem, nameof(transaction))
            : _backlog.Submit(new Submission(transaction.Span, isOnce: true), cancellationToken);

    /// <inheritdoc/>
    public Task SubmitBatchAsync(
        ReadOnlyMemory<ReadOnlyMemory<byte>> transactions, Memory<Receipt> receipts,
        CancellationToken cancellationToken = default)
    {
        if (receipts.Length < transactions.Length)
            throw new ArgumentException($"there is room for {receipts.Length} of {transactions.Length}", nameof(receipts));
        long bytes = 0;
        for (int index = 0; index < transactions.Length; index++)
        {
            if (ClientWire.CheckLength(transactions.Span[index].Length) is string problem)
                throw new ArgumentException($"at index {index}, {problem}", nameof(transactions));
            bytes += ClientWire.LengthBytes + transactions.Span[index].Length;
        }

        receipts.Span[..transactions.Length].Clear();
        return bytes > MaxBatchBytes ? throw new ArgumentException("a batch has at most 1 GiB", nameof(transactions))
            : bytes == 0 ? Task.CompletedTask
            : _backlog.Submit(new Submission(transactions.Span, (int)bytes, receipts), cancellationToken);
    }

    /// <inheritdoc/>
    public IAsyncEnumerable<Commit> FollowAsync(
        long firstIndex = 1, ReadOnlyMemory<byte> previousChainHash = default, CancellationToken cancellationToken = default) =>
        WalkAsync(firstIndex, previousChainHash, isOnce: false, cancellationToken);

    /// <inheritdoc/>
    public IAsyncEnumerable<Commit> FollowOnceAsync(
        long firstIndex = 1, ReadOnlyMemory<byte> previousChainHash = default, CancellationToken cancellationToken = default) =>
        WalkAsync(firstIndex, previousChainHash, isOnce: true, cancellationToken);

    /// <inheritdoc/>
    public async Task<LogHead> GetHeadAsync(CancellationToken cancellationToken = default)
    {
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, _disposal.Token);
        return await ExplainAsync(Heads.FindAsync(_nodes, either.Token), cancellationToken).ConfigureAwait(false);
    }

    /// <inheritdoc/>
    public async Task<IReadOnlyList<NodeStatus>> GetStatusAsync(CancellationToken cancellationToken = default)
    {
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, _disposal.Token);
        IEnumerable<Task<NodeStatus>> asking =
            Enumerable.Range(0, _nodes.Count).Select(node => _nodes.AskAsync(node, Heads.AnswerLimit, either.Token));
        return await ExplainAsync(Task.WhenAll(asking), cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Closes the connections. Transactions that were sent and have no receipt fail as unknown.</summary>
    public async ValueTask DisposeAsync()
    {
        Dispose();
        await _submitting.ConfigureAwait(false);
    }

    /// <summary>As <see cref="DisposeAsync"/>, but it does not wait for the connections to close.</summary>
    public void Dispose()
    {
        lock (_backlog.Gate)
            _backlog.Close();
        _ = _disposal.CancelAsync();
    }

    internal static Nodes Prepare(IEnumerable<string> nodes, AngelfishClientOptions? options, ILogger? logger)
    {
        ArgumentNullException.ThrowIfNull(nodes);
        options ??= new AngelfishClientOptions();
        if (options is { Verifier: CommitVerifier verifier, ChainId.IsEmpty: false }
            && !verifier.ChainId.Span.SequenceEqual(options.ChainId.Span))
        {
            throw new ArgumentException("the verifier's committee does not have the chain id of the options", nameof(options));
        }

        try
        {
            return nodes.Select(HostAndPort.Parse).ToArray() is { Length: > 0 } addresses
                ? new Nodes(addresses, options, options.Logger ?? logger ?? NullLogger.Instance)
                : throw new ArgumentException("name at least one node", nameof(nodes));
        }
        catch (FormatException error)
        {
            throw new ArgumentException(error.Message, nameof(nodes), error);
        }
    }

    private async IAsyncEnumerable<Commit> WalkAsync(
        long firstIndex, ReadOnlyMemory<byte> previousHash, bool isOnce, [EnumeratorCancellation] CancellationToken callers)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(firstIndex);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(callers, _disposal.Token);
        using IFollower follower = isOnce
            ? new OnceFollower(_nodes, firstIndex, previousHash, either.Token)
            : new Follower(_nodes, firstIndex, previousHash, either.Token);
        while (true)
            yield return await ExplainAsync(follower.NextAsync(), callers).ConfigureAwait(false);
    }

    /// <summary>Tells the caller's own cancellation from the client's disposal.</summary>
    private static async ValueTask<T> ExplainAsync<T>(Task<T> work, CancellationToken callers)
    {
        try
        {
            return await work.ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            callers.ThrowIfCancellationRequested();
            throw new ObjectDisposedException(nameof(AngelfishClient));
        }
    }
}
