namespace Angelfish.Tests;

public class VerifiedTests
{
    [Fact]
    public void Each_type_takes_its_own_kinds_of_certificate_and_only_after_a_good_check()
    {
        AssertTakes<OfVertex>(CertificateKind.Vertex);
        AssertTakes<OfTimeouts>(CertificateKind.Timeout);
        AssertTakes<OfVotes>(CertificateKind.NoVote, CertificateKind.Vote, CertificateKind.Commit);
        AssertTakes<OfCheckpoint>(CertificateKind.Checkpoint);
        AssertTakes<OfEvidence>(CertificateKind.Evidence);
    }

    private static void AssertTakes<TKind>(params CertificateKind[] kinds)
        where TKind : struct, ICertificateKind
    {
        static IEnumerable<CertificateKind> Taken(bool isValid, Func<SignatureCheck, bool> takes) =>
            Enum.GetValues<CertificateKind>().Where(kind =>
            {
                var check = new SignatureCheck(Golden.Committee) { IsValid = isValid };
                check.Certificate.Reset(kind);
                return takes(check);
            });

        Assert.Equal(kinds, Taken(isValid: true, check => Verified<TKind>.TryFrom(check, out _)));
        Assert.Empty(Taken(isValid: false, check => Verified<TKind>.TryFrom(check, out _)));
        Assert.Equal(kinds, Taken(isValid: false, check => Verified<TKind>.TryFromLog(check.Certificate, out _)));
    }
}
