using Angelfish.Chaos;
using Angelfish.Node;
using Angelfish.Storage;

namespace Angelfish.Tests;

public class LogVerifierTests
{
    /// <summary>Both certificates are validly signed and start with the true checkpoint, but evidence has one signer.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_checkpoint_record_with_a_certificate_of_another_kind_is_reported(bool isEvidence)
    {
        using var cluster = new Release("0.1.0").Unpack();
        var node = StoredNode.Read(cluster.NodeDirectory(0));
        var latest = new Certificate(node.Committee);
        Assert.True(latest.TryRead(node.Replay().Replica.CheckpointCertificate));
        Statement checkpoint = latest.Statement;
        Signature Sign(int signer, Statement statement)
        {
            var setup = NodeSetup.Read(cluster.NodeDirectory(signer), NodeSettings.Read(cluster.NodeDirectory(signer)));
            return setup.Signatures().Sign(statement);
        }

        var check = new SignatureCheck(node.Committee);
        check.Certificate.Reset(isEvidence ? CertificateKind.Evidence : CertificateKind.Checkpoint);
        check.Certificate.Add(checkpoint, isEvidence ? Golden.SetOf(0) : Golden.SetOf(0, 1));
        if (isEvidence)
            check.Certificate.Add(Script.Timeout(1), Golden.SetOf(0));
        check.Shares.AddRange([Sign(0, checkpoint), isEvidence ? Sign(0, Script.Timeout(1)) : Sign(1, checkpoint)]);
        CommitteeFile.SignaturesOf(node.File.Committee).Answer([check]);
        Assert.True(check.IsValid);

        var tail = LogReplay.Run(node.Log, node.Owner, (_, _, _) => { });
        using (var log = new LogWriter(node.Log, tail, Durability.Fsync, 1 << 20, () => { }, _ => { }))
        {
            log.Append(
                RecordKind.Checkpoint, new WireWriter(0).Int64(checkpoint.CommitIndex).Written,
                check.Certificate.Write(new WireWriter(0)));
        }

        using var verifier = new LogVerifier(node);
        verifier.Run((_, _) => { });
        if (isEvidence)
            Assert.Contains("a checkpoint's certificate is malformed", Assert.Single(verifier.Problems));
        else
            Assert.Empty(verifier.Problems);
    }
}
