namespace Angelfish.Crypto;

/// <summary>Hashes messages to the curve and remembers recent ones: what is signed is often verified soon after.</summary>
internal sealed class MessageHasher
{
    private readonly (Digest Message, G1 Point)[] _recent = new (Digest, G1)[256];

    public G1 Hash(ReadOnlySpan<byte> message)
    {
        Digest digest = Digest.Of(message);
        ref (Digest Message, G1 Point) entry = ref _recent[digest[0]];
        if (entry.Message != digest)
            entry = (digest, Blst.HashToCurve(message, "BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_"u8));
        return entry.Point;
    }
}
