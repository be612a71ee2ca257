namespace Angelfish.Node;

/// <summary>
/// The log as all followers read it: one at a time, and through one cache of payloads. So together they take at most one
/// thread and three files, and none holds a payload while it waits for its client.
/// </summary>
internal sealed class SharedLog(NodeSetup setup, CommitFeed feed, int followerLimit) : IDisposable
{
    private const int CacheBytes = 24 << 20;
    private const int CachedPayloads = 256;

    private static readonly TimeSpan Slice = TimeSpan.FromMilliseconds(2);

    private readonly TaskFactory _oneAtATime = new(
        new ConcurrentExclusiveSchedulerPair(TaskScheduler.Default, 1, maxItemsPerTask: 1).ExclusiveScheduler);

    private readonly Lock _lock = new();
    private readonly LogReader _log = new(setup.Log);
    private readonly BufferPool _pool = new();
    private readonly OrderedDictionary<LogPosition, PooledBuffer> _cache = [];
    private byte[] _scratch = [];
    private long _cachedBytes;
    private int _followers;
    private TimeSpan _sliceEndsAt;

    public CommitFeed Feed => feed;

    public string Refusal { get; } = $"this node already has its limit of {followerLimit} followers; try another node";

    /// <summary>Runs a follower in turn with the others, which leaves the rest of the thread pool to other requests.</summary>
    public Task ServeAsync(Func<Task> follow) => _oneAtATime.StartNew(follow).Unwrap();

    /// <summary>A follower whose client keeps up never has to wait, so it calls this between commits.</summary>
    public async ValueTask GiveWayAsync()
    {
        if (Clock.Now < _sliceEndsAt)
            return;
        await Task.Yield();
        _sliceEndsAt = Clock.Now + Slice;
    }

    /// <summary>Takes one of the places for followers, which <see cref="Leave"/> frees.</summary>
    public bool TryEnter()
    {
        if (Interlocked.Increment(ref _followers) <= followerLimit)
            return true;
        Leave();
        return false;
    }

    public void Leave() => Interlocked.Decrement(ref _followers);

    /// <exception cref="CommitGoneException">The commit is pruned, or in a gap.</exception>
    public OutputRecord ReadCommit(long index, List<OutputVertex> vertices)
    {
        lock (_lock)
        {
            ReadOnlySpan<byte> record = index >= feed.FirstKept ? _log.ReadCommit(RecordKind.Output, index) : default;
            return record.IsEmpty ? throw NotFound(index) : OutputRecord.Read(record, vertices);
        }
    }

    /// <summary>A parcel's label goes as a header too.</summary>
    public byte[] ReadHeader(long commitIndex, in OutputVertex vertex)
    {
        if (vertex.Slot.IsParcel)
            return [.. vertex.Label.Write(new WireWriter(1 + Label.Bytes).Begin(MessageKind.Header)).Written];
        lock (_lock)
            return [.. ReadMessage(commitIndex, vertex.HeaderAt)];
    }

    /// <summary>The certificate of the checkpoint at this commit, or nothing.</summary>
    public byte[] ReadCheckpoint(long commitIndex)
    {
        lock (_lock)
            return _log.FindCheckpoint(commitIndex) is { IsNone: false } at ? [.. _log.ReadMessage(at)] : [];
    }

    /// <summary>Fills the piece with a vertex's framed transactions, from an offset on.</summary>
    public void CopyPayload(long commitIndex, in OutputVertex vertex, int offset, Span<byte> piece)
    {
        lock (_lock)
        {
            if (!_cache.Remove(vertex.Payload.At, out PooledBuffer payload))
            {
                MakeRoom(vertex.Payload.Info.Size);
                payload = _pool.Copy(PayloadCoder.Open(ReadMessage(commitIndex, vertex.Payload.At), ref _scratch));
                _cachedBytes += payload.Length;
            }

            _cache.Add(vertex.Payload.At, payload);
            payload.Span.Slice(offset, piece.Length).CopyTo(piece);
        }
    }

    public void Dispose()
    {
        lock (_lock)
        {
            MakeRoom(int.MaxValue);
            _pool.Dispose();
            _log.Dispose();
        }
    }

    private ArraySegment<byte> ReadMessage(long commitIndex, LogPosition at) =>
        _log.ReadMessage(at) is { Count: > 0 } message ? message : throw NotFound(commitIndex);

    private void MakeRoom(int bytes)
    {
        for (; _cache.Count > 0 && (_cachedBytes + bytes > CacheBytes || _cache.Count >= CachedPayloads); _cache.RemoveAt(0))
        {
            _cachedBytes -= _cache.GetAt(0).Value.Length;
            _cache.GetAt(0).Value.Release();
        }
    }

    private Exception NotFound(long index) => index < feed.FirstCommit
        ? feed.Gone(index)
        : new InvalidDataException(
            $"commit {index} is missing from the log or its index; stop the node and run 'angelfish log verify'");
}
