using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Angelfish.Crypto;

/// <summary>A BLAKE3 hash.</summary>
[InlineArray(Size)]
internal partial struct Digest : IEquatable<Digest>
{
    public const int Size = 32;

    /// <summary>An application that verifies commits has blst, but not the node's shim.</summary>
    private static readonly bool HasShim = FindShim();

    private byte _first;

    public static Digest Of(ReadOnlySpan<byte> bytes)
    {
        Digest digest = default;
        if (!HasShim || !TryHashNatively(bytes, bytes.Length, digest))
            Blake3.Hasher.Hash(bytes, digest);
        return digest;
    }

    public static Digest Read(ReadOnlySpan<byte> bytes) => MemoryMarshal.Read<Digest>(bytes);

    public static bool operator ==(in Digest left, in Digest right) => ((ReadOnlySpan<byte>)left).SequenceEqual(right);

    public static bool operator !=(in Digest left, in Digest right) => !(left == right);

    public readonly bool Equals(Digest other) => this == other;

    public override readonly bool Equals(object? obj) => obj is Digest other && this == other;

    public readonly int Compare(in Digest other) => ((ReadOnlySpan<byte>)this).SequenceCompareTo(other);

    public override readonly int GetHashCode() => MemoryMarshal.Read<int>(this);

    public override readonly string ToString() => Convert.ToHexStringLower(this);

    private static bool FindShim()
    {
        try
        {
            return TryHashNatively([], 0, stackalloc byte[Size]);
        }
        catch (DllNotFoundException)
        {
            return false;
        }
    }

    [LibraryImport("angelfish_shim", EntryPoint = "af_blake3")]
    [return: MarshalAs(UnmanagedType.Bool)]
    private static partial bool TryHashNatively(ReadOnlySpan<byte> bytes, nint length, Span<byte> digest);
}
