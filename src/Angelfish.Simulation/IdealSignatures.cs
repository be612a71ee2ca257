using System.Runtime.InteropServices;

namespace Angelfish.Simulation;

/// <summary>
/// Stands in for BLS where speed matters more: a signature is a keyed hash, and an aggregate is the sum of its shares.
/// As with BLS, aggregates whose signers overlap cannot be merged. Nobody can forge one without this object.
/// </summary>
internal sealed class IdealSignatures(Digest secret)
{
    private readonly Domain _domain = new(secret);
    private readonly WireWriter _text = new(128);

    public Signature Sign(ValidatorId signer, in Statement statement)
    {
        Signature signature = default;
        Digest hash = Digest.Of(_text.Clear().UInt16(signer.Value).Bytes(_domain.SignedBytes(statement)).Written);
        ((ReadOnlySpan<byte>)hash).CopyTo(signature);
        return signature;
    }

    public Signature Aggregate(Certificate certificate)
    {
        Signature sum = default;
        foreach (SignerGroup group in certificate.Groups)
        {
            foreach (ValidatorId signer in group.Signers)
                Add(ref sum, Sign(signer, group.Statement));
        }
        return sum;
    }

    public void Answer(SignatureCheck check)
    {
        if (check.Purpose == CheckPurpose.Build)
        {
            Signature sum = default;
            int next = 0;
            foreach (SignerGroup group in check.Certificate.Groups)
            {
                foreach (ValidatorId signer in group.Signers)
                {
                    Signature share = check.Shares[next++];
                    Add(ref sum, share);
                    if (!AreEqual(share, Sign(signer, group.Statement)))
                        check.BadSigners |= ValidatorSet.Of(signer);
                }
            }
            check.Certificate.Signature = sum;
        }
        check.IsValid = AreEqual(check.Certificate.Signature, Aggregate(check.Certificate));
    }

    private static bool AreEqual(in Signature left, in Signature right) => ((ReadOnlySpan<byte>)left).SequenceEqual(right);

    private static void Add(ref Signature sum, in Signature share)
    {
        Span<ulong> words = MemoryMarshal.Cast<byte, ulong>((Span<byte>)sum);
        ReadOnlySpan<ulong> addend = MemoryMarshal.Cast<byte, ulong>((ReadOnlySpan<byte>)share);
        for (int i = 0; i < words.Length; i++)
            words[i] += addend[i];
    }
}
