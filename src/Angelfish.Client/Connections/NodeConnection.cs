using System.Buffers.Binary;
using System.Net.Sockets;

namespace Angelfish.Client;

/// <summary>
/// A connection to a node's client port, past the preamble and the welcome. Failures are <see cref="IOException"/>s.
/// </summary>
internal sealed class NodeConnection(Socket socket, Stream stream, string name, ClientMode mode) : IDisposable
{
    private readonly byte[] _reply = new byte[ClientWire.StatusBytes + byte.MaxValue];

    /// <summary>It is buffered only after the welcome, so that the stream can be handed on from there.</summary>
    private Stream _replies = stream;

    /// <summary>Whether the first two bytes of the next reply have been read.</summary>
    private bool _hasPeeked;

    public Socket Socket => socket;

    public string Name => name;

    public ClientMode Mode => mode;

    public byte[] ChainId { get; private set; } = [];

    /// <summary>A read that gets no byte for this long ends in a <see cref="TimeoutException"/>.</summary>
    public TimeSpan SilenceTimeout { get; set; } = Timeout.InfiniteTimeSpan;

    /// <summary>For writing transactions.</summary>
    public Stream Stream { get; } = stream;

    public static Task<NodeConnection> OpenAsync(HostAndPort node, ClientMode mode, long firstCommit, CancellationToken cancel) =>
        NodeDialler.Plain.OpenAsync(node, mode, firstCommit, cancel);

    public static async Task<NodeConnection> OpenAsync(
        Socket socket, string name, ClientMode mode, long firstCommit, CancellationToken cancel)
    {
        var connection = new NodeConnection(socket, new NetworkStream(socket, ownsSocket: true), name, mode);
        await connection.GreetAsync(ClientWire.Preamble(mode, firstCommit), cancel).ConfigureAwait(false);
        return connection;
    }

    public async Task GreetAsync(byte[] preamble, CancellationToken cancel)
    {
        await Stream.WriteAsync(preamble, cancel).ConfigureAwait(false);
        await ReadReplyAsync(ReplyKind.Welcome, ClientWire.WelcomeBytes, cancel).ConfigureAwait(false);
        (ChainId, _replies) = (_reply[2..ClientWire.WelcomeBytes], new BufferedStream(Stream, 64 * 1024));
    }

    /// <summary>The kind of the next reply. It throws if that is an error.</summary>
    public async ValueTask<ReplyKind> PeekAsync(CancellationToken cancel)
    {
        if (!_hasPeeked)
            await FillAsync(_reply.AsMemory(0, 2), cancel).ConfigureAwait(false);
        _hasPeeked = true;
        var kind = (ReplyKind)_reply[0];
        if (kind is not (ReplyKind.Error or ReplyKind.Gone or ReplyKind.Denied))
            return kind;
        string message =
            $"{Name} refused: {ClientWire.ReadErrorText(await ReadBytesAsync(_reply[1], cancel).ConfigureAwait(false))}";
        throw kind switch
        {
            ReplyKind.Gone when mode.Follows() => new CommitGoneException(message),
            ReplyKind.Denied => new AccessDeniedException(message),
            _ => new IOException(message),
        };
    }

    public async ValueTask<(LogHead Head, bool AnswersProbe)> ReadHeadAsync(CancellationToken cancel)
    {
        await ReadReplyAsync(ReplyKind.Head, ClientWire.HeadBytes, cancel).ConfigureAwait(false);
        return (ClientWire.ReadHead(_reply), _reply[1] != 0);
    }

    public async ValueTask<Stop> ReadStoppedAsync(CancellationToken cancel)
    {
        await PeekAsync(cancel).ConfigureAwait(false);
        await ReadReplyAsync(ReplyKind.Stopped, ClientWire.StoppedBytes + _reply[1], cancel).ConfigureAwait(false);
        return ClientWire.ReadStopped(_reply);
    }

    public async ValueTask<NodeStatus> ReadStatusAsync(CancellationToken cancel)
    {
        await PeekAsync(cancel).ConfigureAwait(false);
        await ReadReplyAsync(ReplyKind.Status, ClientWire.StatusBytes + _reply[1], cancel).ConfigureAwait(false);
        return ClientWire.ReadStatus(_reply, Name);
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

    /// <summary>A checkpoint or a handover. Returns null, and reads nothing, if the next reply is another.</summary>
    public async ValueTask<byte[]?> TryReadCertificateAsync(CancellationToken cancel)
    {
        ReplyKind kind = await PeekAsync(cancel).ConfigureAwait(false);
        if (kind is not (ReplyKind.Checkpoint or ReplyKind.Handover))
            return null;
        await ReadReplyAsync(kind, kind == ReplyKind.Handover ? 1 + ClientWire.LengthBytes : 2, cancel).ConfigureAwait(false);
        uint length = kind == ReplyKind.Handover ? BinaryPrimitives.ReadUInt32BigEndian(_reply.AsSpan(1)) : _reply[1];
        return length <= ClientWire.MaxTransactionBytes
            ? await ReadBytesAsync((int)length, cancel).ConfigureAwait(false)
            : throw new ChainMismatchException($"{Name} sent a handover of an impossible length");
    }

    public async ValueTask<byte[]> ReadBytesAsync(int count, CancellationToken cancel)
    {
        var bytes = new byte[count];
        await FillAsync(bytes, cancel).ConfigureAwait(false);
        return bytes;
    }

    /// <summary>The socket goes first, which ends a read or write that is under way.</summary>
    public void Dispose()
    {
        socket.Dispose();
        Stream.Dispose();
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
            int count;
            try
            {
                ValueTask<int> reading = _replies.ReadAsync(bytes, cancel);
                count = reading.IsCompleted || SilenceTimeout == Timeout.InfiniteTimeSpan
                    ? await reading.ConfigureAwait(false)
                    : await reading.AsTask().WaitAsync(SilenceTimeout, cancel).ConfigureAwait(false);
            }
            catch (IOException error)
            {
                throw new IOException($"the connection to {Name} broke: {error.GetBaseException().Message}", error);
            }

            bytes = count > 0 ? bytes[count..] : throw new IOException($"{Name} closed the connection");
        }
    }
}
