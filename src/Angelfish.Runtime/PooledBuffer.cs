namespace Angelfish.Runtime;

/// <summary>
/// A counted reference to native memory from a <see cref="BufferPool"/>. The bytes never move, so C may keep pointers
/// into them. The default value is no buffer.
/// </summary>
internal readonly unsafe struct PooledBuffer
{
    private readonly BufferPool? _pool;
    private readonly BufferPool.Block* _block;

    internal PooledBuffer(BufferPool pool, BufferPool.Block* block)
    {
        _pool = pool;
        _block = block;
    }

    public bool IsNone => _block is null;

    public int Length => _block->Length;

    public Span<byte> Span => new((void*)Address, _block->Length);

    public nint Address => (nint)_block + _block->Start;

    public void Truncate(int length)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)length, (uint)_block->Length);
        _block->Length = length;
    }

    /// <summary>Adds a holder, who must call <see cref="Release"/>. Shared bytes must not be written.</summary>
    public PooledBuffer Share()
    {
        Interlocked.Increment(ref _block->Holders);
        return this;
    }

    public void Release()
    {
        if (_pool is null)
            return;
        int holders = Interlocked.Decrement(ref _block->Holders);
        if (holders == 0)
            _pool.Return(_block);
        else if (holders < 0)
            throw new InvalidOperationException("A buffer was released twice.");
    }
}
