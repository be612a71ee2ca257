using System.Runtime.InteropServices;

namespace Angelfish.Tests;

/// <summary>What malloc has handed out in this process.</summary>
internal static class NativeHeap
{
    public static long BytesInUse() => MallocInfo() is var info ? info.InUse + info.Mapped : 0;

    [DllImport("libc", EntryPoint = "mallinfo2")]
    private static extern MallocCounts MallocInfo();

    [StructLayout(LayoutKind.Explicit, Size = 80)]
    private readonly struct MallocCounts
    {
        [FieldOffset(32)]
        public readonly long Mapped;

        [FieldOffset(56)]
        public readonly long InUse;
    }
}
