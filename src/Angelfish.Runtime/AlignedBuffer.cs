using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>Page-aligned native memory that can grow, as direct I/O needs it.</summary>
internal sealed unsafe class AlignedBuffer(int capacity) : IDisposable
{
    public const int Alignment = 4096;

    private void* _bytes = NativeMemory.AlignedAlloc((nuint)capacity, Alignment);
    private int _capacity = capacity;

    public Span<byte> Span => new(_bytes, _capacity);

    /// <summary>Keeps the contents, but may move them.</summary>
    public void Reserve(int bytes)
    {
        if (bytes <= _capacity)
            return;
        _capacity = Math.Max(bytes, checked(2 * _capacity));
        _bytes = NativeMemory.AlignedRealloc(_bytes, (nuint)_capacity, Alignment);
    }

    public void Dispose()
    {
        NativeMemory.AlignedFree(_bytes);
        _bytes = null;
        _capacity = 0;
    }
}
