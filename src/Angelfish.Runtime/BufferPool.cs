using System.Numerics;
using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>Native buffers in sizes that are powers of two. Any thread may rent and release.</summary>
internal sealed unsafe class BufferPool : IDisposable
{
    public const int HeaderBytes = 64;

    private const int SmallestSizeLog2 = 8;

    /// <summary>Free buffers of one size are kept up to this much, and the rest go back to the system.</summary>
    private const long KeptBytesPerSize = 32 << 20;

    private readonly SpinGate _gate = new();
    private readonly Block*[] _free = new Block*[31];
    private readonly long[] _freeBytes = new long[31];
    private long _rented;

    /// <summary>How many buffers are held. Zero after a clean stop, or one has leaked.</summary>
    public long Rented => Volatile.Read(ref _rented);

    /// <param name="ahead">How many of its bytes, up to 32, come before the first one that starts a cache line.</param>
    public PooledBuffer Rent(int length, int ahead = 0)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)length, (1u << 30) - HeaderBytes);
        int size = Math.Max(SmallestSizeLog2, BitOperations.Log2((uint)(length + HeaderBytes - 1)) + 1);
        Block* block;
        using (_gate.Enter())
        {
            _rented++;
            block = _free[size];
            if (block is not null)
            {
                _free[size] = block->Next;
                _freeBytes[size] -= 1L << size;
            }
        }
        if (block is null)
            block = (Block*)AlignedBuffer.Allocate((nuint)1 << size, HeaderBytes);
        *block = new Block { Holders = 1, Length = length, SizeLog2 = size, Start = HeaderBytes - ahead };
        return new PooledBuffer(this, block);
    }

    public PooledBuffer Copy(ReadOnlySpan<byte> bytes)
    {
        PooledBuffer buffer = Rent(bytes.Length);
        bytes.CopyTo(buffer.Span);
        return buffer;
    }

    public void Dispose()
    {
        for (int size = 0; size < _free.Length; size++)
        {
            while (_free[size] is not null)
            {
                Block* block = _free[size];
                _free[size] = block->Next;
                NativeMemory.AlignedFree(block);
            }
        }
    }

    internal void Return(Block* block)
    {
        int size = block->SizeLog2;
        using (_gate.Enter())
        {
            _rented--;
            if (_freeBytes[size] < KeptBytesPerSize)
            {
                block->Next = _free[size];
                _free[size] = block;
                _freeBytes[size] += 1L << size;
                return;
            }
        }
        NativeMemory.AlignedFree(block);
    }

    internal struct Block
    {
        public Block* Next;
        public int Holders;
        public int Length;
        public int SizeLog2;
        public int Start;
    }
}
