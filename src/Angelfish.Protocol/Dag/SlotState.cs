namespace Angelfish.Protocol;

internal enum Certification : byte
{
    None,
    Certificate,

    /// <summary>Every member sent the same echo over its own link.</summary>
    Unanimous,

    /// <summary>An edge of a certified vertex names it.</summary>
    Descendant,

    /// <summary>A commit record under a certified checkpoint names it.</summary>
    Commit,
}

/// <summary>
/// What is kept of a slot for as long as its round is. The bulk is in the log, or in <see cref="Live"/>.
/// </summary>
internal sealed class SlotState
{
    public OwnShare Echo;

    /// <summary>The peers that have named it, by an edge or a vote, before we had it certified.</summary>
    public ValidatorSet Claimants;

    public Slot Slot { get; private set; }

    public Certification Certification { get; set; }

    public bool IsCertified => Certification != Certification.None;

    /// <summary>The certified digest.</summary>
    public Digest Digest { get; set; }

    /// <summary>The descendant that certifies it, if one does.</summary>
    public Slot NamedBy { get; set; }

    public bool IsDelivered { get; set; }

    public bool IsOrdered { get; set; }

    public LogPosition HeaderAt { get; set; }

    public LogPosition CertificateAt { get; set; }

    /// <summary>The payload that we hold. Only a replay can leave one that does not match the header.</summary>
    public StoredPayload Payload { get; set; }

    /// <summary>The size of every payload that has been logged for it, while that counts against its author.</summary>
    public long LoggedPayloadBytes { get; set; }

    /// <summary>When its header came without the payload, if that should follow.</summary>
    public TimeSpan? PushExpectedSince { get; set; }

    public bool WasPushed { get; set; }

    /// <summary>Whether a vertex of it has been forgotten. What is free once for each slot is not free for the next.</summary>
    public bool WasForgotten { get; set; }

    public TimeSpan? EchoesAskedAt { get; set; }

    public bool HasEarlyEchoes { get; set; }

    public bool IsCheckingCertificate { get; set; }

    /// <summary>Set from the first news of the vertex until it is ordered.</summary>
    public Vertex? Live { get; set; }

    public void Reset(Slot slot)
    {
        (Slot, Certification, Digest, NamedBy, IsDelivered, IsOrdered) = (slot, default, default, default, false, false);
        (HeaderAt, CertificateAt, Payload, Echo, Live) = (default, default, default, default, null);
        (Claimants, LoggedPayloadBytes, PushExpectedSince, EchoesAskedAt) = (default, 0, null, null);
        (WasPushed, WasForgotten, HasEarlyEchoes, IsCheckingCertificate) = (false, false, false, false);
    }
}
