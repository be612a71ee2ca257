namespace Angelfish.Node;

/// <summary>
/// Packs, hashes and compresses our next vertex's payload on another loop, while consensus is still busy with the last one. It
/// only reads the transactions, so consensus can always do without it, and never waits for it.
/// </summary>
internal sealed class Packer(BufferPool pool, EventLoop loop) : IRole, IDisposable
{
    private readonly List<PooledBuffer> _chunks = new(16 * 1024);
    private (PooledBuffer Frame, PayloadInfo Info, int Chunks) _packed;
    private volatile Stage _stage;

    /// <summary>Whether the chunks are still the first that wait. Only consensus uses it.</summary>
    private bool _isWanted;

    private enum Stage
    {
        Idle,

        /// <summary>The fields belong to the packer's loop, and at other times to consensus.</summary>
        Asked,
        Packed,
    }

    public EventLoop Loop => loop;

    /// <summary>For consensus: whether it can be asked.</summary>
    public bool IsFree()
    {
        if (_stage == Stage.Packed && !_isWanted)
        {
            _packed.Frame.Release();
            _stage = Stage.Idle;
        }
        return _stage == Stage.Idle;
    }

    /// <summary>For consensus: asks for a payload of the first chunks.</summary>
    public void Ask(Deque<Chunk> waiting, int chunks)
    {
        (int size, int count) = (0, 0);
        for (int i = 0; i < chunks; i++)
        {
            _chunks.Add(waiting[i].Transactions.Share());
            (size, count) = (size + waiting[i].Transactions.Length, count + waiting[i].Count);
        }
        (_packed, _isWanted) = ((default, new PayloadInfo(default, size, count), chunks), true);
        _stage = Stage.Asked;
        loop.Wake();
    }

    /// <summary>For consensus, whenever it takes any chunk. What is not handed over now is out of date.</summary>
    public bool TryTake(int leastBytes, int mostBytes, out (PooledBuffer Frame, PayloadInfo Info, int Chunks) packed)
    {
        bool fits = _isWanted && _stage == Stage.Packed && _packed.Info.Size >= leastBytes && _packed.Info.Size <= mostBytes;
        (packed, _isWanted) = (fits ? _packed : default, false);
        if (fits)
            _stage = Stage.Idle;
        return fits;
    }

    /// <summary>For consensus, when it drops the chunks that wait.</summary>
    public void Forget() => _isWanted = false;

    public TimeSpan Run(TimeSpan now)
    {
        if (_stage != Stage.Asked)
            return Clock.Never;
        PooledBuffer frame = PayloadCoder.RentFrame(pool, _packed.Info.Size);
        Span<byte> free = PayloadCoder.Transactions(frame);
        foreach (PooledBuffer chunk in _chunks)
        {
            chunk.Span.CopyTo(free);
            free = free[chunk.Length..];
        }

        ReleaseChunks();
        _packed.Info = _packed.Info with { Digest = Digest.Of(PayloadCoder.Transactions(frame)) };
        _packed.Frame = PayloadCoder.Shrink(pool, frame, isParcel: false);
        _stage = Stage.Packed;
        return Clock.Never;
    }

    public void Dispose()
    {
        ReleaseChunks();
        _isWanted = false;
        IsFree();
    }

    private void ReleaseChunks()
    {
        foreach (PooledBuffer chunk in _chunks)
            chunk.Release();
        _chunks.Clear();
    }
}
