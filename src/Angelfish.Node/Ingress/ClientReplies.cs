namespace Angelfish.Node;

/// <summary>
/// What one client is owed. Room for a chunk's receipts is set aside when the chunk is read, so a client that does not
/// read them is itself no longer read.
/// </summary>
internal sealed class ClientReplies(BufferPool pool)
{
    private const int BufferBytes = 60 * 1024;

    /// <summary>One read makes up to two chunks, and may end in an error.</summary>
    private const int BytesPerRead = (2 * ClientWire.ReceiptsBytes) + ClientWire.MaxErrorBytes;

    private PooledBuffer _buffer;
    private int _length;

    /// <summary>Whether the client opened with the preamble, and so expects replies.</summary>
    public bool AreWanted => !_buffer.IsNone;

    public int ChunksOwed { get; private set; }

    public bool HasUnsent => _length > 0;

    public bool HasRoomForRead => _length + (ChunksOwed * ClientWire.ReceiptsBytes) + BytesPerRead <= BufferBytes;

    private Span<byte> Free => _buffer.Span[_length..];

    public void Open() => _buffer = pool.Rent(BufferBytes);

    public void AddWelcome(in Digest chainId) => _length += ClientWire.WriteWelcome(Free, chainId);

    public void AddError(string message) => _length += ClientWire.WriteError(Free, message);

    public void ExpectReceipts() => ChunksOwed++;

    public void ExpectNoMore() => ChunksOwed = 0;

    public void AddReceipts(ReceiptRun run)
    {
        ChunksOwed--;
        _length += ClientWire.WriteReceipts(Free, run);
    }

    /// <summary>Sends what the socket takes. Fails if the client has gone.</summary>
    public bool TrySend(int descriptor)
    {
        long sent = HasUnsent ? Os.Send(descriptor, _buffer.Span, _length) : 0;
        if (sent > 0)
        {
            _buffer.Span[(int)sent.._length].CopyTo(_buffer.Span);
            _length -= (int)sent;
        }
        return sent is >= 0 or Os.WouldBlock;
    }

    public void Reset()
    {
        _buffer.Release();
        (_buffer, _length, ChunksOwed) = (default, 0, 0);
    }
}
