using static Angelfish.Tests.Golden;

namespace Angelfish.Tests;

public class BlsSignaturesTests
{
    private static readonly SecretKey[] Keys = [.. Enumerable.Range(0, 5).Select(id => SecretKey.FromSeed(DigestOf(id)))];
    private static readonly Statement[] Votes = [Statement.Vote(new Round(7), 0, false), Statement.Vote(new Round(7), 1, true)];

    [Fact]
    public void Good_aggregates_pass_together_and_bad_shares_are_traced_to_their_signers()
    {
        var signatures = Signer(0);
        SignatureCheck[] good = [Build(), Build()];
        signatures.Answer(good);
        Assert.Equal((true, true, 1), (good[0].IsValid, good[1].IsValid, signatures.Pairings));

        SignatureCheck[] mixed = [Build(), Build(), Build(), Build()];
        mixed[1].Shares[0] = Signer(0).Sign(Votes[1]);
        mixed[1].Shares[4] = new BlsSignatures(DigestOf(9), [], Keys[3]).Sign(Votes[1]);
        mixed[3].Shares[1] = Golden.Signature;
        signatures.Answer(mixed);
        Assert.Equal([true, false, true, false], mixed.Select(check => check.IsValid));
        Assert.Equal([SetOf(), SetOf(0, 3), SetOf(), SetOf(2)], mixed.Select(check => check.BadSigners));
    }

    [Fact]
    public void A_built_certificate_verifies_elsewhere_for_its_own_signers_only()
    {
        var built = Build();
        Signer(0).Answer([built]);
        SignatureCheck[] received =
            [.. Enumerable.Range(0, 2).Select(_ => new SignatureCheck(Golden.Committee) { Purpose = CheckPurpose.Received })];
        Assert.True(received[0].Certificate.TryRead(built.Certificate.Write(new WireWriter(0))));
        received[1].Certificate.Add(Votes[0], SetOf(0, 1, 2, 3, 4));
        received[1].Certificate.Signature = built.Certificate.Signature;
        Signer(1).Answer(received);
        Assert.Equal([true, false], received.Select(check => check.IsValid));
    }

    private static BlsSignatures Signer(int id) =>
        new(Golden.Committee.ChainId, [.. Keys.Select(key => key.PublicKey)], Keys[id]);

    /// <summary>The shares are those of members 0, 2, 4, 1 and 3.</summary>
    private static SignatureCheck Build()
    {
        var check = new SignatureCheck(Golden.Committee) { Purpose = CheckPurpose.Build };
        check.Certificate.Reset(CertificateKind.NoVote);
        check.Certificate.Add(Votes[0], SetOf(0, 2, 4));
        check.Certificate.Add(Votes[1], SetOf(1, 3));
        check.Shares.AddRange(new[] { 0, 2, 4, 1, 3 }.Select(id => Signer(id).Sign(Votes[id % 2])));
        return check;
    }
}
