using System.Buffers.Binary;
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
    private readonly string _name;

    private NodeConnection(Socket socket, string name)
    {
        (Socket, _name) = (socket, name);
        Stream = new NetworkStream(socket, ownsSocket: true);
        _replies = new BufferedStream(Stream, 64 * 1024);
    }

    public Socket Socket { get; }

    /// <summary>For writing transactions.</summary>
    public NetworkStream Stream { get; }

    public static async Task<NodeConnection> OpenAsync(
        HostAndPort node, ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        deadline.CancelAfter(OpeningTimeout);
        var address = node.Resolve();
        var socket = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        try
        {
            await socket.ConnectAsync(address, deadline.Token);
            return await OpenAsync(socket, node.ToString(), mode, firstCommit, deadline.Token);
        }
        catch (Exception error)
        {
            socket.Dispose();
            if (error is SocketException)
            {
                throw new IOException(
                    $"cannot connect to {node}: {error.Message}; is a validator running with that client port?", error);
            }

            if (error is OperationCanceledException && !cancel.IsCancellationRequested)
            {
                throw new IOException(
                    $"{node} did not answer within {OpeningTimeout.Seconds} s; is it a validator's client port?", error);
            }

            throw;
        }
    }

    public static async Task<NodeConnection> OpenAsync(
        Socket socket, string name, ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        var connection = new NodeConnection(socket, name);
        await connection.Stream.WriteAsync(ClientWire.Preamble(mode, firstCommit), cancel);
        await connection.ReadReplyAsync(ReplyKind.Welcome, ClientWire.WelcomeBytes, cancel);
        return connection;
    }

    public async ValueTask<ReceiptRun> ReadReceiptsAsync(CancellationToken cancel)
    {
        await ReadReplyAsync(ReplyKind.Receipts, ClientWire.ReceiptsBytes, cancel);
        return ClientWire.ReadReceipts(_reply);
    }

    /// <summary>Each of the commit's transactions must be read before the next commit.</summary>
    public async ValueTask<CommitHeader> ReadCommitAsync(CancellationToken cancel)
    {
        await ReadReplyAsync(ReplyKind.Commit, ClientWire.CommitBytes, cancel);
        return ClientWire.ReadCommit(_reply);
    }

    public async ValueTask<byte[]> ReadTransactionAsync(CancellationToken cancel)
    {
        await FillAsync(_reply.AsMemory(0, ClientWire.LengthBytes), cancel);
        uint length = BinaryPrimitives.ReadUInt32BigEndian(_reply);
        if (ClientWire.CheckLength(length) is string problem)
            throw new IOException($"{_name} sent a bad commit: {problem}");
        var transaction = new byte[length];
        await FillAsync(transaction, cancel);
        return transaction;
    }

    public void Dispose() => Stream.Dispose();

    private async ValueTask ReadReplyAsync(ReplyKind expected, int length, CancellationToken cancel)
    {
        await FillAsync(_reply.AsMemory(0, 2), cancel);
        if (_reply[0] == (byte)ReplyKind.Error)
        {
            Memory<byte> text = _reply.AsMemory(2, _reply[1]);
            await FillAsync(text, cancel);
            throw new IOException($"{_name} refused: {ClientWire.ReadErrorText(text.Span)}");
        }
        if (_reply[0] != (byte)expected)
            throw new IOException($"{_name} does not answer like a validator's client port; check the port");
        await FillAsync(_reply.AsMemory(2..length), cancel);
    }

    private async ValueTask FillAsync(Memory<byte> bytes, CancellationToken cancel)
    {
        if (await _replies.ReadAtLeastAsync(bytes, bytes.Length, throwOnEndOfStream: false, cancel) < bytes.Length)
            throw new IOException($"{_name} closed the connection");
    }
}
