using System.Buffers.Binary;
using System.Collections.Concurrent;
using System.Threading.Channels;

namespace Angelfish.Node;

/// <summary>Pipelines transactions from any number of callers over one connection, and matches receipts to them.</summary>
internal sealed class Submitter : IDisposable
{
    private readonly NodeConnection _connection;
    private readonly Channel<Submission> _unsent = Channel.CreateUnbounded<Submission>();
    private readonly ConcurrentQueue<TaskCompletionSource<Receipt>> _unanswered = new();
    private volatile IOException _failure = new("the connection to the node is closed");

    public Submitter(NodeConnection connection)
    {
        _connection = connection;
        _ = RunAsync();
    }

    public bool HasFailed { get => Volatile.Read(ref field); private set => Volatile.Write(ref field, value); }

    /// <summary>
    /// Completes when the transaction is committed. Callers bound how many they have open. After an
    /// <see cref="IOException"/> the transaction may or may not commit.
    /// </summary>
    public Task<Receipt> SubmitAsync(ReadOnlyMemory<byte> transaction)
    {
        if (ClientWire.CheckLength(transaction.Length) is string problem)
            throw new ArgumentException(problem, nameof(transaction));
        var receipt = new TaskCompletionSource<Receipt>(TaskCreationOptions.RunContinuationsAsynchronously);
        if (!_unsent.Writer.TryWrite(new Submission(transaction, receipt)))
            receipt.SetException(_failure);
        return receipt.Task;
    }

    public void Dispose() => _connection.Dispose();

    private async Task RunAsync()
    {
        // The reader's failure is the one to report: a node says why before it closes.
        Task sending = SendAsync();
        _failure = await ReceiveAsync().ConfigureAwait(false);
        HasFailed = true;
        _unsent.Writer.Complete();
        _connection.Dispose();
        await sending.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        while (_unanswered.TryDequeue(out TaskCompletionSource<Receipt>? receipt))
            receipt.SetException(_failure);
        while (_unsent.Reader.TryRead(out Submission unsent))
            unsent.Receipt.SetException(_failure);
    }

    private async Task SendAsync()
    {
        var output = new BufferedStream(_connection.Stream, 64 * 1024);
        var length = new byte[ClientWire.LengthBytes];
        while (await _unsent.Reader.WaitToReadAsync().ConfigureAwait(false))
        {
            while (_unsent.Reader.TryRead(out Submission next))
            {
                _unanswered.Enqueue(next.Receipt);
                BinaryPrimitives.WriteInt32BigEndian(length, next.Transaction.Length);
                await output.WriteAsync(length).ConfigureAwait(false);
                await output.WriteAsync(next.Transaction).ConfigureAwait(false);
            }
            await output.FlushAsync().ConfigureAwait(false);
        }
    }

    private async Task<IOException> ReceiveAsync()
    {
        try
        {
            while (true)
            {
                (Receipt first, int count) = await _connection.ReadReceiptsAsync(CancellationToken.None).ConfigureAwait(false);
                for (int i = 0; i < count; i++)
                {
                    if (!_unanswered.TryDequeue(out TaskCompletionSource<Receipt>? receipt))
                        return new IOException("the node sent a receipt for nothing that was submitted");
                    receipt.SetResult(first with { Position = first.Position + i });
                }
            }
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException or NotSupportedException)
        {
            return error as IOException ?? _failure;
        }
    }

    private readonly record struct Submission(ReadOnlyMemory<byte> Transaction, TaskCompletionSource<Receipt> Receipt);
}
