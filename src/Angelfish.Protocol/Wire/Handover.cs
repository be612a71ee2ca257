namespace Angelfish.Protocol;

/// <summary>
/// A view of the message that shows how an epoch ended: its last commit, the next committee, and a witness set's signature on
/// both. It needs nothing from the log, so it outlives pruning.
/// </summary>
internal readonly ref struct HandoverMessage(
    long epoch, OutputRecord last, ReadOnlySpan<byte> nextCommittee, ReadOnlySpan<byte> certificate)
{
    /// <summary>The epoch that has ended.</summary>
    public long Epoch { get; } = epoch;

    public OutputRecord Last { get; } = last;

    public ReadOnlySpan<byte> NextCommittee { get; } = nextCommittee;

    public ReadOnlySpan<byte> Certificate { get; } = certificate;

    /// <summary>What the certificate must say.</summary>
    public Statement End => Statement.End(Last, Digest.Of(NextCommittee));

    public static bool TryRead(ReadOnlySpan<byte> message, out HandoverMessage handover)
    {
        var reader = new WireReader(message);
        reader.Require(reader.Byte() == (byte)MessageKind.Handover);
        (long epoch, OutputRecord last) = (reader.Int64(), OutputRecord.Read(ref reader));
        ReadOnlySpan<byte> next = reader.Sized();
        handover = new HandoverMessage(epoch, last, next, reader.Rest);
        return reader.Require(next.Length is > 0 and <= Committee.MaxEncodedBytes && !reader.Rest.IsEmpty);
    }

    /// <summary>Reads the certificate, and checks all but its signature.</summary>
    public bool TryReadCertificate(Certificate into) => into.TryRead(Certificate, CertificateKind.End) && into.Statement == End;

    public ReadOnlySpan<byte> Write(WireWriter writer) =>
        Last.Write(writer.Begin(MessageKind.Handover).Int64(Epoch)).Sized(NextCommittee).Bytes(Certificate).Written;
}
