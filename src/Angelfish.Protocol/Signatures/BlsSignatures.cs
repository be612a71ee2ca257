using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>
/// Signs statements and answers signature checks with blst: aggregate first, verify together, and bisect on failure.
/// </summary>
internal sealed class BlsSignatures(Digest epochId, PublicKey[] keys, SecretKey? secret)
{
    private readonly Domain _domain = new(epochId);
    private readonly MessageHasher _hasher = new();
    private readonly BatchVerifier _verifier = new(keys);

    public long Pairings => _verifier.Pairings;

    public Signature Sign(in Statement statement) =>
        (secret ?? throw new InvalidOperationException("These signatures only verify.")).Sign(Hash(statement));

    public void Answer(ReadOnlySpan<SignatureCheck> checks)
    {
        _verifier.Clear();
        foreach (SignatureCheck check in checks)
        {
            // Shares that do not add up leave all zeros, which is no point on the curve and fails below.
            if (check.Purpose == CheckPurpose.Build)
            {
                check.Certificate.Signature = Signature.TryAggregate(CollectionsMarshal.AsSpan(check.Shares), out Signature sum)
                    ? sum
                    : default;
            }

            _verifier.AddClaim(check.Certificate.Signature);
            foreach ((Statement statement, ValidatorSet signers) in check.Certificate.Groups)
                _verifier.AddSigners(Hash(statement), signers.Bits);
        }
        _verifier.Verify();
        for (int i = 0; i < checks.Length; i++)
            checks[i].IsValid = _verifier.IsValid(i);
        foreach (SignatureCheck check in checks)
        {
            if (!check.IsValid && check.Purpose == CheckPurpose.Build)
                check.BadSigners = FindBadSigners(check);
        }
    }

    private G1 Hash(in Statement statement) => _hasher.Hash(_domain.SignedBytes(statement));

    private ValidatorSet FindBadSigners(SignatureCheck check)
    {
        _verifier.Clear();
        int share = 0;
        foreach ((Statement statement, ValidatorSet signers) in check.Certificate.Groups)
        {
            foreach (ValidatorId signer in signers)
            {
                ValidatorSet alone = ValidatorSet.Of(signer);
                _verifier.AddClaim(check.Shares[share++]);
                _verifier.AddSigners(Hash(statement), alone.Bits);
            }
        }
        _verifier.Verify();

        ValidatorSet bad = default;
        share = 0;
        foreach (SignerGroup group in check.Certificate.Groups)
        {
            foreach (ValidatorId signer in group.Signers)
            {
                if (!_verifier.IsValid(share++))
                    bad.Add(signer);
            }
        }
        return bad;
    }
}
