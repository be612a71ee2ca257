using System.Runtime.CompilerServices;

namespace Angelfish.Crypto;

/// <summary>
/// The bytes of a G1 point, not yet checked. They are uncompressed, because reading a compressed point costs a
/// square root: 15 µs against 0.3.
/// </summary>
[InlineArray(Size)]
internal struct Signature
{
    public const int Size = 96;
    public const int CompressedSize = 48;

    private byte _first;

    public static bool TryDecompress(ReadOnlySpan<byte> compressed, out Signature signature)
    {
        signature = default;
        if (compressed.Length != CompressedSize || Blst.Uncompress(out G1Affine point, compressed) != 0)
            return false;
        Blst.Serialize(signature, point);
        return true;
    }

    /// <summary>Adds shares without verifying them. Fails when one is not a point on the curve.</summary>
    public static bool TryAggregate(ReadOnlySpan<Signature> shares, out Signature aggregate)
    {
        aggregate = default;
        G1 sum = default;
        foreach (ref readonly Signature share in shares)
        {
            if (!share.TryRead(out G1Affine point))
                return false;
            Blst.Add(ref sum, sum, point);
        }
        Blst.Serialize(aggregate, sum);
        return true;
    }

    public readonly byte[] Compress()
    {
        if (!TryRead(out G1Affine point))
            throw new InvalidOperationException("The signature is not a point on the curve.");
        var compressed = new byte[CompressedSize];
        Blst.Compress(compressed, point);
        return compressed;
    }

    /// <summary>Checks that the point is on the curve and not infinity, but not that it is in the subgroup.</summary>
    internal readonly bool TryRead(out G1Affine point)
    {
        // blst would also take a compressed point or infinity here, which the top three bits announce.
        point = default;
        return (this[0] & 0xE0) == 0 && Blst.Deserialize(out point, this) == 0;
    }
}
