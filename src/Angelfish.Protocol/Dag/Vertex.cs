namespace Angelfish.Protocol;

/// <summary>The working state of a vertex that is not yet ordered. These objects are pooled.</summary>
internal sealed class Vertex(Context context)
{
    private readonly WireWriter _header = new(context.Reserve(Header.UsualMaxBytes(context.Committee)));
    private SlotState? _state;

    public Retry Retry;

    /// <summary>The peers that have been asked what certifies it because a header of theirs names it.</summary>
    public ValidatorSet AskedAsEdge;

    /// <summary>Those whose echo came before the quorum, or soon after.</summary>
    public ValidatorSet PromptEchoes;

    public SlotState State => _state ?? throw new InvalidOperationException("The vertex has been released.");

    public bool IsInUse => _state is not null;

    public Slot Slot => State.Slot;

    public TimeSpan FirstSeenAt { get; private set; }

    public ShareTally Echoes { get; } = new(context.Committee.Size);

    /// <summary>The verified vertex certificate as a message, or nothing.</summary>
    public WireWriter Certificate { get; } = new(context.Reserve(Protocol.Certificate.MaxBytes(context.Committee, 1)));

    public bool IsCheckingCertificate { get; set; }

    /// <summary>The echo that a quorum has sent, while it waits to become a certificate.</summary>
    public Statement? QuorumEcho { get; set; }

    public TimeSpan BuildCertificateAt { get; set; }

    public TimeSpan PromptUntil { get; set; }

    public bool ExpectsUnanimity { get; set; }

    public bool HasAskedForSignatures { get; set; }
    public bool HasHeader => _header.Length > 0;

    public Header Header => new(_header.Written);

    public Digest HeaderDigest { get; private set; }

    /// <summary>A header from a peer that named it as an edge. It has no effect until its digest is certified.</summary>
    public WireWriter Offered { get; } = new(context.Reserve(Header.UsualMaxBytes(context.Committee)));

    public bool CameFromAuthor { get; set; }

    /// <summary>How many edges, from the first, are known to be in the DAG or at or below the floor.</summary>
    public int EdgesSettled { get; set; }

    public bool HasAskedForEdges { get; set; }

    public bool HasCertifiedEdges { get; set; }

    /// <summary>How many bytes of the header's certificates have been verified.</summary>
    public int ProofBytesVerified { get; set; }

    /// <summary>The length of the certificate that is being verified. It stays set if that one fails.</summary>
    public int ProofBytesChecking { get; set; }

    /// <summary>What our echo of it counts against its author's budget.</summary>
    public int BudgetBytes { get; set; }

    public bool IsMarked { get; set; }

    // These two say which lists hold the object, so they outlast a release.
    public bool IsTouched { get; set; }

    public bool IsWaiting { get; set; }

    public int LiveIndex { get; set; }

    public void Attach(SlotState state, TimeSpan now)
    {
        (_state, FirstSeenAt, Retry, AskedAsEdge) = (state, now, default, default);
        (IsCheckingCertificate, QuorumEcho, BudgetBytes, IsMarked) = (false, null, 0, false);
        (PromptEchoes, HasAskedForSignatures) = (default, false);
        Echoes.Clear();
        Certificate.Clear();
        Offered.Clear();
        SetHeader(default, default);
    }

    public void Detach() => _state = null;

    public void SetHeader(Header header, in Digest digest)
    {
        _header.Clear().Bytes(header.Message);
        (HeaderDigest, CameFromAuthor, HasAskedForEdges, HasCertifiedEdges) = (digest, false, false, false);
        (EdgesSettled, ProofBytesVerified, ProofBytesChecking) = (0, 0, 0);
    }
}
