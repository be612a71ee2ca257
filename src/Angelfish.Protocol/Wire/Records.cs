namespace Angelfish.Protocol;

/// <summary>Where a record starts in the log. Positions rise as records are appended; the default is no position.</summary>
internal readonly record struct LogPosition(long Value)
{
    public bool IsNone => Value == 0;

    /// <summary>The earlier of the two that are positions at all.</summary>
    public LogPosition OrEarlier(LogPosition other) => IsNone || (!other.IsNone && other.Value < Value) ? other : this;
}

/// <summary>What the state machine writes to the log. Delivery is not written: a replay derives it.</summary>
internal enum RecordKind : byte
{
    /// <summary>A vote, echo or timeout of ours, without its signature.</summary>
    Promise = 1,

    /// <summary>A header or certificate message that is ready to be sent on.</summary>
    Message = 2,

    /// <summary>A <see cref="PayloadInfo"/>, and the payload message as it came.</summary>
    Payload = 3,

    /// <summary>A <see cref="ProposalRecord"/>, and our own header message.</summary>
    Proposal = 4,

    /// <summary>The echo that every member sent.</summary>
    Unanimous = 5,

    /// <summary>An <see cref="OutputRecord"/> as it stands when the commit is made. Payloads may be missing.</summary>
    Commit = 6,

    /// <summary>The same once all its payloads are in the log.</summary>
    Output = 7,

    /// <summary>The slot and digest of a vertex that a certified commit record names, written as an echo.</summary>
    Committed = 8,

    /// <summary>A commit index, and the message with the certificate of the checkpoint there.</summary>
    Checkpoint = 9,

    /// <summary>A <see cref="SnapshotMark"/>, and all the state that the records before it would give.</summary>
    Snapshot = 10,

    /// <summary>Like <see cref="Commit"/>, for a commit in a gap. It is kept for peers that resume in turn.</summary>
    Skipped = 11,

    /// <summary>
    /// The <see cref="OutputRecord"/> of a checkpoint that ends a gap, with the vertices ordered above its floor.
    /// </summary>
    Resume = 12,

    /// <summary>A change in what we may sign: see <see cref="Abstention"/>.</summary>
    Abstain = 13,

    /// <summary>Empty. It is flushed alone at a clean stop, so that damage before it never passes for a torn write.</summary>
    Stop = 14,

    /// <summary>Zeros, by which the log lines the next record up with its bytes in memory. No reader is shown it.</summary>
    Filler = 15,

    /// <summary>A verified <see cref="HandoverMessage"/>. Every later snapshot holds it again.</summary>
    Handover = 16,
}

internal static class Records
{
    /// <summary>Where the message starts in a record that holds one.</summary>
    public static int MessageAt(RecordKind kind) => kind switch
    {
        RecordKind.Payload => PayloadInfo.Bytes,
        RecordKind.Proposal => ProposalRecord.Bytes,
        RecordKind.Checkpoint => sizeof(long),
        _ => 0,
    };

    /// <summary>The kind under which a record is found by the commit index that it starts with, if it is.</summary>
    public static RecordKind? IndexedAs(RecordKind kind) => kind switch
    {
        RecordKind.Commit or RecordKind.Skipped => RecordKind.Commit,
        RecordKind.Output or RecordKind.Checkpoint => kind,
        _ => null,
    };
}

internal readonly record struct StoredPayload(PayloadInfo Info, LogPosition At);

/// <summary>Where our vertex's payload is, and the round of the dropped vertex that it replaces, if any.</summary>
internal readonly record struct ProposalRecord(LogPosition PayloadAt, Round Replaces)
{
    public const int Bytes = 16;

    public static ProposalRecord Read(ref WireReader reader) => new(reader.LogPosition(), reader.RoundOrGenesis());

    public ReadOnlySpan<byte> Write(WireWriter writer) => writer.Clear().LogPosition(PayloadAt).Round(Replaces).Written;
}

/// <summary>What pruning needs to know of a snapshot.</summary>
/// <param name="Oldest">Commits after <paramref name="CommitIndex"/> need no record before this one, or before the
/// snapshot.</param>
/// <param name="Checkpoint">The latest certified checkpoint that the log has reached.</param>
/// <param name="Epoch">Only once the log knows of a change of committee.</param>
internal readonly record struct SnapshotMark(
    long CommitIndex, LogPosition Oldest, long OutputIndex, long Checkpoint, EpochMark? Epoch = null)
{
    public static SnapshotMark Read(ref WireReader reader) =>
        new(reader.Int64(), reader.LogPosition(), reader.Int64(), reader.Int64(), EpochMark.Read(ref reader));

    public WireWriter Write(WireWriter writer)
    {
        writer.Clear().Int64(CommitIndex).LogPosition(Oldest).Int64(OutputIndex).Int64(Checkpoint);
        return Epoch?.Write(writer) ?? writer;
    }
}

/// <summary>
/// The epoch of a snapshot, with the rules that pruning goes by. It runs before the replay has found the committee.
/// </summary>
internal readonly record struct EpochMark(long Number, int GarbageDepth, int LeadersPerRound)
{
    /// <summary>It stands where a snapshot without an epoch goes on with a commit index, which is never negative.</summary>
    private static ReadOnlySpan<byte> Start => [0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF];

    public static EpochMark Of(Committee committee) =>
        new(committee.Epoch, committee.Rules.GarbageDepth, committee.Rules.LeadersPerRound);

    public static EpochMark? Read(ref WireReader reader)
    {
        if (!reader.Rest.StartsWith(Start))
            return null;
        reader.Bytes(Start.Length);
        return new EpochMark(reader.Int64(), reader.Int32(), reader.UInt16());
    }

    public WireWriter Write(WireWriter writer) => writer.Bytes(Start).Int64(Number).Int32(GarbageDepth).UInt16(LeadersPerRound);
}
