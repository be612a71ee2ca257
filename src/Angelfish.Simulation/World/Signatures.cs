using System.Runtime.InteropServices;

namespace Angelfish.Simulation;

/// <summary>One validator's key, and its means of verifying.</summary>
internal interface ISigner
{
    Signature Sign(in Statement statement);

    void Answer(SignatureCheck check);
}

/// <summary>The node's own signatures, on blst.</summary>
internal sealed class RealSigner(BlsSignatures signatures) : ISigner
{
    public Signature Sign(in Statement statement) => signatures.Sign(statement);

    public void Answer(SignatureCheck check) => signatures.Answer([check]);
}

/// <summary>
/// BLS in miniature, for speed: a signature is the statement's hash times the signer's key, modulo 2^64, and an
/// aggregate is the sum of its shares. It is unforgeable because no adversary is given another's signer.
/// </summary>
internal sealed class IdealSigner(Committee committee, ValidatorId self) : ISigner
{
    public Signature Sign(in Statement statement) => Pack(HashOf(statement) * KeyOf(self));

    public void Answer(SignatureCheck check)
    {
        (ulong expected, ulong shares, int next) = (0, 0, 0);
        bool builds = check.Purpose == CheckPurpose.Build;
        foreach (ref readonly SignerGroup group in check.Certificate.Groups)
        {
            ulong hash = HashOf(group.Statement);
            foreach (ValidatorId signer in group.Signers)
            {
                ulong right = hash * KeyOf(signer);
                ulong share = builds ? Unpack(CollectionsMarshal.AsSpan(check.Shares)[next++]) : right;
                (expected, shares) = (expected + right, shares + share);
                if (share != right)
                    check.BadSigners |= ValidatorSet.Of(signer);
            }
        }
        if (builds)
            check.Certificate.Signature = Pack(shares);
        check.IsValid = Unpack(check.Certificate.Signature) == expected;
    }

    /// <summary>The SplitMix64 finalizer.</summary>
    private static ulong Mix(ulong value)
    {
        value = (value ^ (value >> 30)) * 0xBF58476D1CE4E5B9;
        value = (value ^ (value >> 27)) * 0x94D049BB133111EB;
        return value ^ (value >> 31);
    }

    private ulong KeyOf(ValidatorId signer) =>
        committee.Members[signer.Value].SigningKey is var key ? Mix(key[0] + 1UL + (key.Length > 1 ? 256UL * key[1] : 0)) | 1 : 0;

    private ulong HashOf(in Statement statement)
    {
        Digest digest = statement.Digest;
        ulong hash = Mix(
            Mix((ulong)statement.Round.Value) + (ulong)(
                ((int)statement.Kind << 20) | (statement.Support << 1)) + (statement.Announces ? 1UL : 0));
        foreach (ulong word in MemoryMarshal.Cast<byte, ulong>((ReadOnlySpan<byte>)digest))
            hash = Mix(hash + word);
        return committee.Epoch == 0 ? hash : Mix(hash + (ulong)committee.Epoch);
    }

    private static ulong Unpack(in Signature signature) => MemoryMarshal.Read<ulong>(signature);

    private static Signature Pack(ulong value)
    {
        Signature signature = default;
        MemoryMarshal.Write(signature, value);
        return signature;
    }
}
