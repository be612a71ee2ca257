namespace Angelfish.Config;

/// <summary>
/// The committees from a first one on, for whoever is no validator and must check each handover itself. A later committee's
/// proofs of possession need no check, since honest members of the one before checked them before they approved it.
/// </summary>
internal sealed class CertifiedLineage(Committee first)
{
    /// <summary>In a certificate message: after its first byte, its kind, its count of groups and the statement's tag.</summary>
    private const int IndexAt = 5;

    private (Committee Committee, BlsSignatures Signatures)? _last;

    public Lineage Lineage { get; } = new(first);

    /// <exception cref="InvalidDataException">One of its handovers does not verify.</exception>
    public static CertifiedLineage Of(CommitteeFile file)
    {
        var certified = new CertifiedLineage(file.First.Committee);
        for (int epoch = 0; file.Lineage.EndOf(epoch) is Handover end; epoch++)
        {
            if (certified.TryAdd(end.Message) is null)
                throw new InvalidDataException($"the committee of epoch {epoch} did not sign the handover that the file has");
        }

        return certified;
    }

    /// <summary>Returns the last commit that it vouches for, or null if it is not signed or contradicts what is known.</summary>
    public OutputRecord? TryAdd(ReadOnlySpan<byte> message)
    {
        if (!HandoverMessage.TryRead(message, out HandoverMessage handover) || handover.Epoch > Lineage.Count)
            return null;
        if (Lineage.EndOf(handover.Epoch) is Handover known)
            return Statement.End(known.Last, known.Next.EpochId) == handover.End ? known.Last : null;
        var check = new SignatureCheck(Lineage.Latest) { Purpose = CheckPurpose.Received };
        if (!handover.TryReadCertificate(check.Certificate) || !Verified<OfChange>.TryFrom(Answer(check), out _))
            return null;
        Lineage.Add(message);
        return handover.Last;
    }

    /// <summary>Returns what a checkpoint certificate says, if the committee of that very commit has signed it.</summary>
    public Statement? TryCheck(ReadOnlySpan<byte> message)
    {
        // Its layout depends on the committee, but for the statement, which comes first.
        var reader = new WireReader(message);
        reader.Bytes(IndexAt);
        var check = new SignatureCheck(Lineage.At(reader.Int64())) { Purpose = CheckPurpose.Received };
        return check.Certificate.TryRead(message, CertificateKind.Checkpoint)
            && Verified<OfCheckpoint>.TryFrom(Answer(check), out Verified<OfCheckpoint> verified)
                ? verified.Statement
                : null;
    }

    private SignatureCheck Answer(SignatureCheck check)
    {
        if (_last?.Committee != check.Committee)
            _last = (check.Committee, CommitteeFile.SignaturesOf(check.Committee));
        _last.Value.Signatures.Answer([check]);
        return check;
    }
}
