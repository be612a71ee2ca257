using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;

namespace Angelfish.Client;

/// <summary>
/// A connection to a node's client port, past the preamble and the welcome. Failures are <see cref="IOException"/>s.
/// </summary>
internal sealed class NodeConnection : IDisposable
{
    private static readonly TimeSpan OpeningTimeout = TimeSpan.FromSeconds(5);

    private readonly BufferedStream _replies;
    private readonly byte[] _reply = new byte[ClientWire.MaxErrorBytes];

    /// <summary>Whether the first two bytes of the next reply have been read.</summary>
    private bool _hasPeeked;
    private NodeConnection(Socket socket, string name)
    {
        (Socket, Name) = (socket, name);
        Stream = new NetworkStream(socket, ownsSocket: true);
        _replies = new BufferedStream(Stream, 64 * 1024);
    }

    public Socket Socket { get; }

    public string Name { get; }

    public byte[] ChainId { get; private set; } = [];

    /// <summary>A read that gets no byte for this long ends in a <see cref="TimeoutException"/>.</summary>
    public TimeSpan SilenceTimeout { get; set; } = Timeout.InfiniteTimeSpan;

    /// <summary>For writing transactions.</summary>
    public NetworkStream Stream { get; }

    /// <summary>Looks the node's name up each time, and tries every address that it has.</summary>
    public static Task<NodeConnection> OpenAsync(HostAndPort node, ClientMode mode, long firstCommit, CancellationToken cancel) =>
        OpenAsync(node, node.ResolveAllAsync, mode, firstCommit, cancel);

    public static async Task<NodeConnection> OpenAsync(
        HostAndPort node, Func<CancellationToken, Task<IPEndPoint[]>> lookUp, ClientMode mode, long firstCommit,
        CancellationToken cancel)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        deadline.CancelAfter(OpeningTimeout);
        IPEndPoint[]? addresses = null;
        try
        {
            addresses = await lookUp(deadline.Token).ConfigureAwait(false);
            return await AddressRace.RunAsync(addresses, OpenAtAsync, deadline.Token).ConfigureAwait(false);
        }
        catch (SocketException error)
        {
            throw new IOException(
                $"cannot connect to {node}: {error.Message}; is a validator running with that client port?", error);
        }
        catch (OperationCanceledException error) when (!cancel.IsCancellationRequested)
        {
            throw new IOException(
                addresses is null
                    ? $"cannot find the address of '{node.Host}': the resolver did not answer within {OpeningTimeout.Seconds} s"
                    : $"{node} did not answer within {OpeningTimeout.Seconds} s; is it a validator's client port?",
                error);
        }

        async Task<NodeConnection> OpenAtAsync(IPEndPoint address, CancellationToken lost)
        {
            var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
            try
            {
                await socket.ConnectAsync(address, lost).ConfigureAwait(false);
                return await OpenAsync(socket, node.ToString(), mode, firstCommit, lost).ConfigureAwait(false);
            }
            catch
            {
                socket.Dispose();
                throw;
            }
        }
    }

    public static async Task<NodeConnection> OpenAsync(
        Socket socket, string name, ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        var connection = new NodeConnection(socket, name);
        await connection.Stream.WriteAsync(ClientWire.Preamble(mode, firstCommit), cancel).ConfigureAwait(false);
        await connection.ReadReplyAsync(ReplyKind.Welcome, ClientWire.WelcomeBytes, cancel).ConfigureAwait(false);
        connection.ChainId = connection._reply[2..ClientWire.WelcomeBytes];
        return connection;
    }

    public async ValueTask<ReceiptRun> ReadReceiptsAsync(CancellationToken cancel)
    {
        await ReadReplyAsync(ReplyKind.Receipts, ClientWire.ReceiptsBytes, cancel).ConfigureAwait(false);
        return ClientWire.ReadReceipts(_reply);
    }

    /// <summary>Each of the commit's transactions must be read before the next commit.</summary>
    public async ValueTask<CommitHeader> ReadCommitAsync(CancellationToken cancel)
    {
        await ReadReplyAsync(ReplyKind.Commit, ClientWire.CommitBytes, cancel).ConfigureAwait(false);
        return ClientWire.ReadCommit(_reply);
    }

    public async ValueTask<byte[]> ReadTransactionAsync(CancellationToken cancel)
    {
        await FillAsync(_reply.AsMemory(0, ClientWire.LengthBytes), cancel).ConfigureAwait(false);
        uint length = BinaryPrimitives.ReadUInt32BigEndian(_reply);
        if (ClientWire.CheckLength(length) is string problem)
            throw new IOException($"{Name} sent a bad commit: {problem}");
        var transaction = new byte[length];
        await FillAsync(transaction, cancel).ConfigureAwait(false);
        return transaction;
    }

    /// <summary>Returns null, and reads nothing, if the next reply is another.</summary>
    public async ValueTask<byte[]?> TryReadCheckpointAsync(CancellationToken cancel)
    {
        await PeekAsync(cancel).ConfigureAwait(false);
        if (_reply[0] != (byte)ReplyKind.Checkpoint)
            return null;
        _hasPeeked = false;
        return await ReadBytesAsync(_reply[1], cancel).ConfigureAwait(false);
    }

    public async ValueTask<byte[]> ReadBytesAsync(int count, CancellationToken cancel)
    {
        var bytes = new byte[count];
        await FillAsync(bytes, cancel).ConfigureAwait(false);
        return bytes;
    }

    public void Dispose() => Stream.Dispose();

    private async ValueTask PeekAsync(CancellationToken cancel)
    {
        if (!_hasPeeked)
            await FillAsync(_reply.AsMemory(0, 2), cancel).ConfigureAwait(false);
        _hasPeeked = true;
        if (_reply[0] is not ((byte)ReplyKind.Error or (byte)ReplyKind.Gone))
            return;
        string message =
            $"{Name} refused: {ClientWire.ReadErrorText(await ReadBytesAsync(_reply[1], cancel).ConfigureAwait(false))}";
        throw _reply[0] == (byte)ReplyKind.Gone ? new CommitGoneException(message) : new IOException(message);
    }

    private async ValueTask ReadReplyAsync(ReplyKind expected, int length, CancellationToken cancel)
    {
        await PeekAsync(cancel).ConfigureAwait(false);
        _hasPeeked = false;
        if (_reply[0] != (byte)expected)
            throw new IOException($"{Name} does not answer like a validator's client port; check the port");
        await FillAsync(_reply.AsMemory(2..length), cancel).ConfigureAwait(false);
    }

    private async ValueTask FillAsync(Memory<byte> bytes, CancellationToken cancel)
    {
        while (!bytes.IsEmpty)
        {
            ValueTask<int> reading = _replies.ReadAsync(bytes, cancel);
            int count = reading.IsCompleted
                ? await reading.ConfigureAwait(false)
                : await reading.AsTask().WaitAsync(SilenceTimeout, cancel).ConfigureAwait(false);
            bytes = count > 0 ? bytes[count..] : throw new IOException($"{Name} closed the connection");
        }
    }
}
