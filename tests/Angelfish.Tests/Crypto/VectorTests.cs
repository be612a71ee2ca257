using System.Text.Json;

namespace Angelfish.Tests;

/// <summary>Against values computed with other libraries.</summary>
public class VectorTests
{
    private static readonly JsonElement Vectors =
        JsonElement.Parse(File.ReadAllText(Path.Combine(AppContext.BaseDirectory, "Vectors", "crypto.json")));
    private static readonly SecretKey[] Secrets = [.. All("keys").Select(key => SecretKey.TryRead(Hex(key, "secret")))];
    private static readonly byte[][] Messages =
        [.. All("messages").Select(message => Convert.FromHexString(message.GetString()))];

    [Fact]
    public void Public_keys_and_proofs_of_possession_match()
    {
        Assert.Equal(4, Secrets.Length);
        foreach (var (index, key) in All("keys").Index())
        {
            Assert.Equal(Hex(key, "secret"), Secrets[index].ToBytes());
            Assert.Equal(Hex(key, "public"), Secrets[index].PublicKey.Bytes.ToArray());
            Assert.Equal(Hex(key, "possession"), Secrets[index].ProvePossession().Compress());
            PublicKey[] owners = [PublicKey.TryRead(Hex(key, "public")), Secrets[(index + 1) % 4].PublicKey];
            Assert.Equal([true, false], PublicKey.ArePossessed(owners, [Point(key, "possession"), Point(key, "possession")]));
        }
    }

    /// <summary>Their sum is right, and so a check of the sum would pass both.</summary>
    [Fact]
    public void Two_proofs_that_are_swapped_fail_among_many_good_ones()
    {
        PublicKey[] keys = [.. Enumerable.Range(0, 130).Select(index => Secrets[index % 4].PublicKey)];
        Signature[] proofs = [.. Enumerable.Range(0, 130).Select(index => Secrets[index % 4].ProvePossession())];
        (proofs[3], proofs[129]) = (proofs[129], proofs[3]);
        Assert.Equal([3, 129], PublicKey.ArePossessed(keys, proofs).Index().Where(each => !each.Item).Select(each => each.Index));
    }

    [Fact]
    public void A_signature_on_the_key_is_no_proof_of_possession() => Assert.Equal(
        [false],
        PublicKey.ArePossessed([Secrets[0].PublicKey], [Secrets[0].Sign(new MessageHasher().Hash(Secrets[0].PublicKey.Bytes))]));

    [Fact]
    public void Signatures_match()
    {
        var hasher = new MessageHasher();
        Assert.NotEmpty(All("signatures"));
        Assert.All(All("signatures"), each => Assert.Equal(
            Hex(each, "signature"),
            Secrets[Number(each, "key")].Sign(hasher.Hash(Messages[Number(each, "message")])).Compress()));
    }

    [Fact]
    public void Shares_add_up_to_the_aggregate()
    {
        var hash = new MessageHasher().Hash(Messages[1]);
        Assert.True(Signature.TryAggregate([.. Secrets[..3].Select(key => key.Sign(hash))], out var sum));
        Assert.Equal(Hex(All("aggregates")[0], "signature"), sum.Compress());
    }

    [Fact]
    public void Aggregates_get_the_same_verdict_alone_and_in_any_batch()
    {
        var cases = All("aggregates");
        Assert.Equal(7, cases.Length);
        Assert.All(cases, each => Assert.Equal([each.GetProperty("valid").GetBoolean()], Verify([each], out _)));
        var random = new Random(1);
        for (int size = 2; size <= 12; size++)
        {
            var batch = random.GetItems(cases, size);
            Assert.Equal(batch.Select(each => each.GetProperty("valid").GetBoolean()), Verify(batch, out _));
        }
    }

    [Fact]
    public void A_good_batch_takes_one_pairing()
    {
        var good = All("aggregates")[..2];
        Assert.DoesNotContain(false, Verify([.. good, .. good, .. good], out long pairings));
        Assert.Equal(1, pairings);
    }

    [Fact]
    public void Errors_that_cancel_are_both_found() =>
        Assert.Equal(
            [false, false], Verify([.. Vectors.GetProperty("cancelling_pair").GetProperty("items").EnumerateArray()], out _));

    [Fact]
    public void Keys_that_are_not_keys_are_refused()
    {
        Assert.Null(SecretKey.TryRead(new byte[32]));
        Assert.Null(SecretKey.TryRead(Enumerable.Repeat((byte)0xFF, 32).ToArray()));
        Assert.Null(PublicKey.TryRead([0xC0, .. new byte[95]]));

        // On the curve, with x = 2, but outside the subgroup.
        byte[] outside = [0x80, .. new byte[94], 2];
        Assert.Equal(0, Blst.Uncompress(out G2Affine _, outside));
        Assert.Null(PublicKey.TryRead(outside));
    }

    [Fact]
    public void Two_members_whose_keys_cancel_cannot_spoil_an_aggregate()
    {
        var order = System.Numerics.BigInteger.Parse(
            "52435875175126190479447740508185965837690552500527637822603658699938581184513", null);
        var secret = new System.Numerics.BigInteger(Secrets[0].ToBytes(), isUnsigned: true, isBigEndian: true);
        SecretKey[] keys =
            [Secrets[0], SecretKey.TryRead((order - secret).ToByteArray(isUnsigned: true, isBigEndian: true)), Secrets[2]];
        var hasher = new MessageHasher();
        var (first, second) = (hasher.Hash([1]), hasher.Hash([2]));
        Assert.True(Signature.TryAggregate([keys[0].Sign(first), keys[1].Sign(first), keys[2].Sign(second)], out var sum));

        var verifier = new BatchVerifier([.. keys.Select(key => key.PublicKey)]);
        int claim = verifier.AddClaim(sum);
        verifier.AddSigners(first, [0b011]);
        verifier.AddSigners(second, [0b100]);
        verifier.Verify();
        Assert.True(verifier.IsValid(claim));
    }

    [Fact]
    public void Blake3_matches()
    {
        var cases = Vectors.GetProperty("blake3").GetProperty("cases").EnumerateArray().ToList();
        Assert.NotEmpty(cases);
        Assert.All(cases, each => Assert.Equal(
            each.GetProperty("hash").GetString(),
            Digest.Of([.. Enumerable.Range(0, Number(each, "length")).Select(i => (byte)(i % 251))]).ToString()));
    }

    [Fact]
    public void The_native_and_the_managed_Blake3_agree()
    {
        var random = new Random(1);
        var bytes = new byte[3 << 20];
        random.NextBytes(bytes);
        foreach (int length in Enumerable.Range(0, 60).Select(i => random.Next(1 << (2 + (i / 3)))))
            Assert.Equal(Blake3.Hasher.Hash(bytes.AsSpan(3, length)).ToString(), Digest.Of(bytes.AsSpan(3, length)).ToString());
    }

    private static bool[] Verify(JsonElement[] claims, out long pairings)
    {
        var verifier = new BatchVerifier([.. Secrets.Select(key => key.PublicKey)]);
        var hasher = new MessageHasher();
        foreach (var claim in claims)
        {
            verifier.AddClaim(Point(claim, "signature"));
            foreach (var group in claim.GetProperty("groups").EnumerateArray())
            {
                ulong signers = (ulong)group.GetProperty("signers").EnumerateArray().Sum(signer => 1L << signer.GetInt32());
                verifier.AddSigners(hasher.Hash(Messages[Number(group, "message")]), [signers]);
            }
        }
        verifier.Verify();
        pairings = verifier.Pairings;
        return [.. Enumerable.Range(0, claims.Length).Select(verifier.IsValid)];
    }

    private static JsonElement[] All(string name) => [.. Vectors.GetProperty(name).EnumerateArray()];

    private static byte[] Hex(JsonElement item, string name) => Convert.FromHexString(item.GetProperty(name).GetString());

    private static int Number(JsonElement item, string name) => item.GetProperty(name).GetInt32();

    private static Signature Point(JsonElement item, string name)
    {
        Assert.True(Signature.TryDecompress(Hex(item, name), out var signature));
        return signature;
    }
}
