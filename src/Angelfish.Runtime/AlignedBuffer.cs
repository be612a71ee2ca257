using System.Runtime.InteropServices;

namespace Angelfish.Runtime;

/// <summary>Page-aligned native memory that can grow, as direct I/O needs it.</summary>
internal sealed unsafe class AlignedBuffer(int capacity) : IDisposable
{
    public const int Alignment = 4096;
    private const int HugePageBytes = 2 << 20;

    private void* _bytes = Allocate((nuint)capacity, Alignment);
    private int _capacity = capacity;

    public Span<byte> Span => new(_bytes, _capacity);

    public nint Address => (nint)_bytes;

    /// <summary>
    /// Large buffers get huge pages where the kernel has them: direct I/O pins each page, and copies miss the TLB.
    /// </summary>
    public static void* Allocate(nuint bytes, nuint alignment)
    {
        if (bytes <= HugePageBytes)
            return NativeMemory.AlignedAlloc(bytes, alignment);
        void* start = NativeMemory.AlignedAlloc(bytes, HugePageBytes);
        _ = Os.UseHugePages((nint)start, (nint)bytes);
        return start;
    }

    /// <summary>Keeps the contents, but may move them.</summary>
    public void Reserve(int bytes)
    {
        if (bytes <= _capacity)
            return;
        int capacity = Math.Max(bytes, checked(2 * _capacity));
        void* larger = Allocate((nuint)capacity, Alignment);
        Span.CopyTo(new Span<byte>(larger, capacity));
        Dispose();
        _bytes = larger;
        _capacity = capacity;
    }

    public void Dispose()
    {
        NativeMemory.AlignedFree(_bytes);
        _bytes = null;
        _capacity = 0;
    }
}
