using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Angelfish.Crypto;

/// <summary>
/// Verifies many aggregate signatures in one multi-pairing, and bisects when that fails. Each claim gets a secret
/// random weight, so that the errors of two bad ones cannot cancel.
/// </summary>
internal sealed class BatchVerifier
{
    private const int SignerWords = 4;
    private const int ReservedClaims = 512;

    private readonly PublicKey[] _keys;
    private readonly List<Claim> _claims = new(ReservedClaims);
    private readonly List<Term> _terms = new(2 * ReservedClaims);
    private readonly List<Term> _merged = new(2 * ReservedClaims);
    private Digest _randomState;

    public BatchVerifier(PublicKey[] keys)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(keys.Length, 64 * SignerWords);
        _keys = keys;
        Entropy.Fill(_randomState);
    }

    /// <summary>How many multi-pairings have been computed.</summary>
    public long Pairings { get; private set; }

    private Span<Claim> Claims => CollectionsMarshal.AsSpan(_claims);

    public void Clear()
    {
        _claims.Clear();
        _terms.Clear();
    }

    /// <summary>Starts the claim that a signature is the sum of those named by the next <see cref="AddSigners"/> calls.</summary>
    public int AddClaim(in Signature signature)
    {
        bool isInGroup = signature.TryRead(out G1Affine point) && Blst.IsInSubgroup(point);
        var claim = new Claim
        {
            IsValid = isInGroup,
            FirstTerm = _terms.Count,
            EndTerm = _terms.Count,
            Weight = _claims.Count == 0 ? 1 : NextWeight(),
        };
        if (isInGroup)
        {
            Blst.FromAffine(out G1 projective, point);
            claim.Signature = Weighted(projective, claim.Weight);
        }
        _claims.Add(claim);
        return _claims.Count - 1;
    }

    /// <summary>Adds a message, and a bitmap of the keys that signed it, to the last claim.</summary>
    public void AddSigners(in G1 hashedMessage, ReadOnlySpan<ulong> signers)
    {
        ref Claim claim = ref Claims[^1];
        if (!claim.IsValid)
            return;
        var term = new Term { Message = Weighted(hashedMessage, claim.Weight) };
        signers.CopyTo(term.Signers);
        _terms.Add(term);
        claim.EndTerm++;
    }

    public void Verify() => Bisect(Claims, knownToFail: false);

    public bool IsValid(int claim) => Claims[claim].IsValid;

    private static G1 Weighted(in G1 point, ulong weight)
    {
        if (weight == 1)
            return point;
        Blst.Multiply(out G1 product, point, weight, 64);
        return product;
    }

    private static void MultiplyByPairing(ref Fp12 product, in G1 point, in G2Affine key)
    {
        // A pairing with infinity is one, but blst's Miller loop does not know that.
        if (Blst.IsInfinity(point) || Blst.IsInfinity(key))
            return;
        Blst.ToAffine(out G1Affine affine, point);
        Blst.MillerLoop(out Fp12 factor, key, affine);
        Blst.Multiply(ref product, product, factor);
    }

    private ulong NextWeight()
    {
        _randomState = Digest.Of(_randomState);
        return Math.Max(2, MemoryMarshal.Read<ulong>(_randomState));
    }

    /// <summary>Marks the claims that do not hold, and returns whether there were none.</summary>
    private bool Bisect(Span<Claim> claims, bool knownToFail)
    {
        if (!knownToFail && Hold(claims))
            return true;
        if (claims.Length == 1)
        {
            claims[0].IsValid = false;
            return false;
        }
        bool firstHalfHolds = Bisect(claims[..(claims.Length / 2)], knownToFail: false);
        Bisect(claims[(claims.Length / 2)..], knownToFail: firstHalfHolds);
        return false;
    }

    private bool Hold(ReadOnlySpan<Claim> claims)
    {
        G1 signatures = default;
        bool isEmpty = true;
        _merged.Clear();
        foreach (ref readonly Claim claim in claims)
        {
            if (!claim.IsValid)
                continue;
            isEmpty = false;
            Blst.Add(ref signatures, signatures, claim.Signature);
            foreach (ref readonly Term term in CollectionsMarshal.AsSpan(_terms)[claim.FirstTerm..claim.EndTerm])
                Merge(term);
        }
        if (isEmpty)
            return true;

        Pairings++;
        Fp12 left = Blst.One, right = Blst.One;
        MultiplyByPairing(ref left, signatures, Blst.G2Generator);
        foreach (ref readonly Term term in CollectionsMarshal.AsSpan(_merged))
            MultiplyByPairing(ref right, term.Message, KeyOf(term.Signers));
        return Blst.PairingsAreEqual(left, right);
    }

    /// <summary>Terms with the same signers share one Miller loop.</summary>
    private void Merge(in Term term)
    {
        foreach (ref Term merged in CollectionsMarshal.AsSpan(_merged))
        {
            if (((ReadOnlySpan<ulong>)merged.Signers).SequenceEqual(term.Signers))
            {
                Blst.Add(ref merged.Message, merged.Message, term.Message);
                return;
            }
        }
        _merged.Add(term);
    }

    private G2Affine KeyOf(ReadOnlySpan<ulong> signers)
    {
        G2 sum = default;
        for (int word = 0; word < signers.Length; word++)
        {
            for (ulong bits = signers[word]; bits != 0; bits &= bits - 1)
                Blst.Add(ref sum, sum, _keys[(64 * word) + BitOperations.TrailingZeroCount(bits)].Point);
        }
        Blst.ToAffine(out G2Affine key, sum);
        return key;
    }

    private struct Claim
    {
        public G1 Signature;
        public ulong Weight;
        public int FirstTerm;
        public int EndTerm;
        public bool IsValid;
    }

    private struct Term
    {
        public G1 Message;
        public Bitmap Signers;
    }

    [InlineArray(SignerWords)]
    private struct Bitmap
    {
        private ulong _first;
    }
}
