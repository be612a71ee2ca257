namespace Angelfish.Node;

/// <summary>
/// What one client is owed. Room for a chunk's receipts is set aside when the chunk is read, so a client that does not
/// read them is itself no longer read.
/// </summary>
internal sealed class ClientReplies(BufferPool pool)
{
    private const int BufferBytes = 60 * 1024;

    /// <summary>What comes last on a connection.</summary>
    private const int EndBytes = ClientWire.StoppedBytes + byte.MaxValue + ClientWire.MaxErrorBytes;

    private PooledBuffer _buffer;
    private int _length;
    private long _taken;
    private long _headTold;

    /// <summary>Whether the client opened with the preamble, and so expects replies.</summary>
    public bool AreWanted => !_buffer.IsNone;

    /// <summary>Whether it can turn to another node, and so is told our head, and what we took when we stop.</summary>
    public bool FailsOver { get; private set; }

    /// <summary>Whether it has been given an error, after which there is no room for another.</summary>
    public bool HasEnded { get; private set; }

    public int ChunksOwed { get; private set; }

    public long TransactionsTaken => _taken;

    public bool HasUnsent => _length > 0;

    /// <summary>One read makes up to two chunks, and may have a probe and end in an error.</summary>
    public bool HasRoomForRead => _length + ((ChunksOwed + 3) * BytesPerChunk) + EndBytes <= BufferBytes;

    private int BytesPerChunk => ClientWire.ReceiptsBytes + (FailsOver ? ClientWire.HeadBytes : 0);

    private Span<byte> Free => _buffer.Span[_length..];

    public void Open(ClientMode mode) => (_buffer, FailsOver) = (pool.Rent(BufferBytes), mode == ClientMode.SubmitWithFailover);

    public void AddWelcome(in Digest chainId) => _length += ClientWire.WriteWelcome(Free, chainId);

    public void AddError(string message, ReplyKind kind) =>
        (_length, HasEnded) = (_length + ClientWire.WriteError(Free, message, kind), true);

    public void AddStatus(CommitFeed feed, long checkpoint, string? problem)
    {
        OutputRecord latest = feed.Latest;
        Digest chainHash = latest.ChainHash;
        _length += ClientWire.WriteStatus(Free, HeadOf(latest), chainHash, feed.FirstCommit, checkpoint, problem);
    }

    public void AddHead(in OutputRecord latest, bool answersProbe)
    {
        _length += ClientWire.WriteHead(Free, HeadOf(latest), answersProbe);
        _headTold = latest.Index;
    }

    public void AddStopped(string reason, bool expectsReceipts) =>
        _length += ClientWire.WriteStopped(Free, new Stop(_taken, expectsReceipts, reason));

    public void ExpectReceipts(int transactions) => (ChunksOwed, _taken) = (ChunksOwed + 1, _taken + transactions);

    public void ExpectNoMore() => ChunksOwed = 0;

    public void AddReceipts(ReceiptRun run, CommitFeed feed)
    {
        if (FailsOver && _headTold < run.First.Commit)
            AddHead(feed.Latest, answersProbe: false);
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
        (_buffer, _length, ChunksOwed, _taken, FailsOver, HasEnded) = (default, 0, 0, 0, false, false);
    }

    private static LogHead HeadOf(in OutputRecord commit) => new(commit.Index, commit.TotalTransactions);
}
