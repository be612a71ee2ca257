using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Angelfish.Crypto;

/// <summary>A BLAKE3 hash.</summary>
[InlineArray(Size)]
internal partial struct Digest : IEquatable<Digest>
{
    public const int Size = 32;

    private byte _first;
    public static Digest Of(ReadOnlySpan<byte> bytes)
    {
        Digest digest = default;
        if (!TryHashNatively(bytes, bytes.Length, digest))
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

    [LibraryImport("angelfish_shim", EntryPoint = "af_blake3")]
    [return: MarshalAs(UnmanagedType.Bool)]
    private static partial bool TryHashNatively(ReadOnlySpan<byte> bytes, nint length, Span<byte> digest);
}
