namespace Angelfish.Protocol;

/// <summary>The working state of a vertex that is not yet ordered. These objects are pooled.</summary>
/// <param name="headerBytes">The room that it keeps for a header.</param>
internal sealed class Vertex(Context context, int headerBytes)
{
    private readonly WireWriter _header = new(context.Reserve(headerBytes));
    private readonly int _mostBytesKept = 4 * headerBytes;
    private SlotState? _state;

    public Inquiry Inquiry;

    public ListState List;

    /// <summary>Those who have been asked to sign their echo, or for their certificate.</summary>
    public ValidatorSet AskedForSignatures;

    /// <summary>With a quorum of echoes we certify it ourselves, and ask others only when that fails.</summary>
    public bool NeedsNoHelp => QuorumEcho is not null && AskedForSignatures.IsEmpty;

    public SlotState State => _state ?? throw new InvalidOperationException("The vertex has been released.");

    public bool IsInUse => _state is not null;

    public Slot Slot => State.Slot;

    public ShareTally Echoes { get; } = new(context.Committee.Size);

    /// <summary>The verified vertex certificate as a message, or nothing.</summary>
    public WireWriter Certificate { get; } = new(context.Reserve(Protocol.Certificate.MaxBytes(context.Committee, 1)));

    /// <summary>The first digest that a witness set has echoed. An honest validator holds that header.</summary>
    public Digest? VouchedDigest { get; set; }

    public bool LacksVouchedHeader =>
        VouchedDigest is Digest digest && Offered.Length == 0 && !(HasHeader && HeaderDigest == digest);

    /// <summary>The echo that a quorum has sent, while it waits to become a certificate.</summary>
    public Statement? QuorumEcho { get; set; }

    /// <summary>Whether that quorum is looked at on each step.</summary>
    public bool IsBeingCertified { get; set; }

    /// <summary>Set while that quorum waits for the other echoes.</summary>
    public (TimeSpan At, Round Round)? WaitsSince { get; set; }

    public bool HasHeader => _header.Length > 0;

    public Header Header => new(_header.Written);

    public Digest HeaderDigest { get; private set; }

    /// <summary>The vouched header, where it is not the one we hold. It has no effect until its digest is certified.</summary>
    public WireWriter Offered { get; } = new(context.Reserve(headerBytes));

    public bool CameFromAuthor { get; set; }

    /// <summary>How many edges, from the first, are known to be in the DAG or at or below the floor.</summary>
    public int EdgesSettled { get; set; }

    public bool HasAskedForEdges { get; set; }

    public bool HasCertifiedEdges { get; set; }

    /// <summary>How many bytes of the header's certificates have been verified.</summary>
    public int ProofBytesVerified { get; set; }

    /// <summary>The length of the certificate that is being verified. It stays set if that one fails.</summary>
    public int ProofBytesChecking { get; set; }

    /// <summary>What our echo of it counts in its author's account.</summary>
    public (long PayloadBytes, int Weight) Echoed { get; set; }

    /// <summary>What it counts there while it is neither certified nor echoed by us, and else zero.</summary>
    public int UnprovenWeight { get; set; }

    public bool IsMarked { get; set; }

    public bool HasRoomForList { get; init; }

    // These two say which lists hold the object, so they outlast a release.
    public bool IsTouched { get; set; }

    public bool IsWaiting { get; set; }

    /// <summary>While it waits for an edge: that edge's round, and its slot unless another vertex is delivered there.</summary>
    public (Round Round, SlotState? Target) Awaited { get; set; }

    public int LiveIndex { get; set; }

    public void Attach(SlotState state)
    {
        (_state, Inquiry, AskedForSignatures) = (state, new Inquiry(TimeSpan.MaxValue), default);
        (VouchedDigest, QuorumEcho, IsBeingCertified, WaitsSince) = (null, null, false, null);
        (Echoed, UnprovenWeight, IsMarked) = (default, 0, false);
        Echoes.Clear();
        Certificate.Clear();
        Offered.Clear();
        SetHeader(default, default);
    }

    public void Detach()
    {
        _state = null;
        Offered.Reset(_mostBytesKept);
    }

    public ValidatorSet EchoersOf(in Digest digest) =>
        Echoes.Signers.IsEmpty ? default : Echoes.SignersOf(Statement.Echo(Slot, digest));

    public void SetHeader(Header header, in Digest digest)
    {
        _header.Reset(_mostBytesKept).Bytes(header.Message);
        (HeaderDigest, CameFromAuthor, HasAskedForEdges, HasCertifiedEdges) = (digest, false, false, false);
        (EdgesSettled, ProofBytesVerified, ProofBytesChecking) = (0, 0, 0);
        List = new ListState { Bytes = HasHeader ? header.Labels.PayloadBytes() : 0 };
    }
}
