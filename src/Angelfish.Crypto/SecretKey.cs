namespace Angelfish.Crypto;

/// <summary>A BLS12-381 secret key of the proof-of-possession suite with signatures in G1.</summary>
internal sealed class SecretKey
{
    public const int Size = 32;

    private readonly Scalar _scalar;

    private SecretKey(in Scalar scalar)
    {
        _scalar = scalar;
        Blst.PublicKeyOf(out G2 point, scalar);
        Blst.ToAffine(out G2Affine affine, point);
        PublicKey = new PublicKey(affine);
    }

    public PublicKey PublicKey { get; }

    public static SecretKey Generate()
    {
        Digest seed = default;
        Entropy.Fill(seed);
        return FromSeed(seed);
    }

    public static SecretKey FromSeed(in Digest seed)
    {
        Blst.KeyGen(out Scalar scalar, seed, Digest.Size, 0, 0);
        return new SecretKey(scalar);
    }

    /// <summary>Reads a big-endian scalar. Returns null for zero or one outside the group's order.</summary>
    public static SecretKey? TryRead(ReadOnlySpan<byte> bytes)
    {
        if (bytes.Length != Size)
            return null;
        Blst.ReadScalar(out Scalar scalar, bytes);
        return Blst.IsSecretKey(scalar) ? new SecretKey(scalar) : null;
    }

    public byte[] ToBytes()
    {
        var bytes = new byte[Size];
        Blst.WriteScalar(bytes, _scalar);
        return bytes;
    }

    public Signature Sign(in G1 hashedMessage)
    {
        Signature signature = default;
        Blst.Sign(out G1 point, hashedMessage, _scalar);
        Blst.Serialize(signature, point);
        return signature;
    }

    public Signature ProvePossession() => Sign(PublicKey.HashForPossession());
}
