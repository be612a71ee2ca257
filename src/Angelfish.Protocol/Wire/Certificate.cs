using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

internal enum CertificateKind : byte
{
    /// <summary>A quorum of equal echoes.</summary>
    Vertex = 1,

    /// <summary>TC: a quorum of timeouts for one round.</summary>
    Timeout = 2,

    /// <summary>NVC: a quorum of one round's votes. No leader past their highest support can commit directly.</summary>
    NoVote = 3,

    /// <summary>VC: any bare votes of one round.</summary>
    Vote = 4,

    /// <summary>CVC: any votes of one round that support a leader.</summary>
    Commit = 5,

    /// <summary>A witness set of equal checkpoints.</summary>
    Checkpoint = 6,

    /// <summary>Two conflicting statements of one validator. It is stored, never sent.</summary>
    Evidence = 7,

    /// <summary>The recipient's own latest vote, as it came over its link. It is the one kind that is sent unverified.</summary>
    Reminder = 8,

    /// <summary>A quorum of equal approvals. It travels only in a main leader's header.</summary>
    Approval = 9,

    /// <summary>A witness set of equal ends. It travels only in a handover, and after an epoch's last commit record.</summary>
    End = 10,
}

internal readonly record struct SignerGroup(Statement Statement, ValidatorSet Signers);

/// <summary>
/// One aggregate signature, with a set of signers for each distinct statement in it. It proves nothing until it is
/// <see cref="Verified{TKind}"/>.
/// </summary>
internal sealed class Certificate(Committee committee)
{
    private readonly List<SignerGroup> _groups = new(MaxGroups(committee));

    public CertificateKind Kind { get; private set; }

    public Signature Signature { get; set; }

    public ValidatorSet Signers { get; private set; }

    public ReadOnlySpan<SignerGroup> Groups => CollectionsMarshal.AsSpan(_groups);

    /// <summary>The first statement. Only votes and evidence have more, and a certificate's votes are of one round.</summary>
    public Statement Statement => _groups[0].Statement;

    public int HighestSupport
    {
        get
        {
            int highest = 0;
            foreach (ref readonly SignerGroup group in Groups)
                highest = Math.Max(highest, group.Statement.Support);
            return highest;
        }
    }

    public static int MaxBytes(Committee committee, int groups) =>
        4 + (groups * (Statement.MaxBytes + ((committee.Size + 7) / 8))) + Signature.Size;

    /// <summary>For a certificate that may be of another committee, and so cannot be read.</summary>
    public static bool IsEnd(ReadOnlySpan<byte> message) =>
        message is [(byte)MessageKind.Certificate, (byte)CertificateKind.End, ..];

    public static int MaxGroups(Committee committee) => Math.Clamp(committee.Size, 2, 2 * (committee.Rules.LeadersPerRound + 1));

    public void Reset(CertificateKind kind)
    {
        (Kind, Signers) = (kind, default);
        _groups.Clear();
    }

    public void Add(in Statement statement, in ValidatorSet signers)
    {
        _groups.Add(new SignerGroup(statement, signers));
        Signers |= signers;
    }

    public void CopyFrom(Certificate other)
    {
        Reset(other.Kind);
        foreach (ref readonly SignerGroup group in other.Groups)
            Add(group.Statement, group.Signers);
        Signature = other.Signature;
    }

    /// <summary>Reads a certificate and checks all but its signature. The reader fails if it is not well formed.</summary>
    public bool TryRead(ref WireReader reader)
    {
        reader.Require(reader.Byte() == (byte)MessageKind.Certificate);
        Reset((CertificateKind)reader.Byte());
        int count = reader.UInt16(MaxGroups(committee));
        for (int i = 0; i < count; i++)
            Add(Statement.Read(ref reader, committee), reader.Set(committee));
        Signature = reader.Signature();
        return reader.Require(count > 0 && !reader.HasFailed && IsWellFormed());
    }

    public bool TryRead(ReadOnlySpan<byte> message)
    {
        var reader = new WireReader(message);
        return TryRead(ref reader) && reader.IsDone;
    }

    public bool TryRead(ReadOnlySpan<byte> message, CertificateKind kind) => TryRead(message) && Kind == kind;

    public ReadOnlySpan<byte> Write(WireWriter writer)
    {
        writer.Begin(MessageKind.Certificate).Byte((byte)Kind).UInt16(_groups.Count);
        foreach (ref readonly SignerGroup group in Groups)
            group.Statement.Write(writer).Set(group.Signers, committee);
        Signature signature = Signature;
        return writer.Bytes(signature).Written;
    }

    private bool IsWellFormed() => Kind switch
    {
        CertificateKind.Vertex => IsOnly(Tag.Echo) && committee.IsQuorum(Signers),
        CertificateKind.Timeout => IsOnly(Tag.Timeout) && committee.IsQuorum(Signers),
        CertificateKind.NoVote => AreVotesOfOneRound() && committee.IsQuorum(Signers),
        CertificateKind.Vote or CertificateKind.Commit => AreVotesOfOneRound(),
        CertificateKind.Checkpoint => IsOnly(Tag.Checkpoint) && committee.IsWitnessSet(Signers),
        CertificateKind.Approval => IsOnly(Tag.Approve) && committee.IsQuorum(Signers),
        CertificateKind.End => IsOnly(Tag.End) && committee.IsWitnessSet(Signers),
        CertificateKind.Evidence => _groups.Count == 2 && Signers.Count == 1,
        CertificateKind.Reminder => IsOnly(Tag.Vote) && Signers.Count == 1,
        _ => false,
    };

    private bool IsOnly(Tag kind) => _groups.Count == 1 && Statement.Kind == kind;

    private bool AreVotesOfOneRound()
    {
        int signatures = 0;
        foreach ((Statement vote, ValidatorSet signers) in Groups)
        {
            if (vote.Kind != Tag.Vote || vote.Round != Statement.Round || signers.IsEmpty || !Admits(Kind, vote))
                return false;
            signatures += signers.Count;
        }
        return signatures == Signers.Count;
    }

    /// <summary>Whether a vote belongs in a certificate of this kind.</summary>
    public static bool Admits(CertificateKind kind, in Statement vote) => kind switch
    {
        CertificateKind.Vote => !vote.Announces,
        CertificateKind.Commit => vote.Support >= 1,
        _ => true,
    };
}
