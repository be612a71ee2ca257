namespace Angelfish.Crypto;

/// <summary>A G2 point that is in the subgroup and is not infinity.</summary>
internal sealed class PublicKey
{
    public const int Size = 96;

    private readonly G2Affine _point;
    private readonly byte[] _compressed = new byte[Size];

    internal PublicKey(in G2Affine point)
    {
        _point = point;
        Blst.Compress(_compressed, point);
    }

    public ReadOnlySpan<byte> Bytes => _compressed;

    internal ref readonly G2Affine Point => ref _point;

    public static PublicKey? TryRead(ReadOnlySpan<byte> compressed) =>
        compressed.Length == Size && Blst.Uncompress(out G2Affine point, compressed) == 0
        && !Blst.IsInfinity(point) && Blst.IsInSubgroup(point)
            ? new PublicKey(point)
            : null;

    /// <summary>
    /// Checks up to 256 proofs in one batch. Keys may be added together only once each is proved: else one can be made to cancel
    /// the others.
    /// </summary>
    public static bool[] ArePossessed(PublicKey[] keys, Signature[] proofs)
    {
        var verifier = new BatchVerifier(keys);
        foreach ((int index, PublicKey key) in keys.Index())
        {
            var signer = new ulong[(index / 64) + 1];
            signer[^1] = 1UL << (index % 64);
            verifier.AddClaim(proofs[index]);
            verifier.AddSigners(key.HashForPossession(), signer);
        }

        verifier.Verify();
        return [.. Enumerable.Range(0, keys.Length).Select(verifier.IsValid)];
    }

    internal G1 HashForPossession() => Blst.HashToCurve(_compressed, "BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_"u8);
}
