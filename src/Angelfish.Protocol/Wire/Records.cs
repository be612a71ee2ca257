namespace Angelfish.Protocol;

/// <summary>Where a record starts in the log. Positions rise as records are appended; the default is no position.</summary>
internal readonly record struct LogPosition(long Value)
{
    public bool IsNone => Value == 0;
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

    /// <summary>A <see cref="CommitRecord"/>.</summary>
    Commit = 6,

    /// <summary>An <see cref="OutputRecord"/>.</summary>
    Output = 7,

    /// <summary>The slot and digest of a vertex that a certified commit record names, written as an echo.</summary>
    Committed = 8,

    /// <summary>A commit index, and the message with the certificate of the checkpoint there.</summary>
    Checkpoint = 9,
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
}

internal readonly record struct StoredPayload(PayloadInfo Info, LogPosition At);

/// <summary>Where our vertex's payload is, and the round of the dropped vertex that it replaces, if any.</summary>
internal readonly record struct ProposalRecord(LogPosition PayloadAt, Round Replaces)
{
    public const int Bytes = 16;

    public static ProposalRecord Read(ref WireReader reader) => new(new LogPosition(reader.Int64()), new Round(reader.Int64()));

    public ReadOnlySpan<byte> Write(WireWriter writer) => writer.Clear().Int64(PayloadAt.Value).Round(Replaces).Written;
}

/// <summary>The start of a commit record; the digests of its vertices follow in order. The chain hash covers all of it.</summary>
internal readonly record struct CommitRecord(long Index, Slot Leader)
{
    public static CommitRecord Read(ref WireReader reader) => new(reader.Int64(), reader.Slot());

    public WireWriter Write(WireWriter writer) => writer.Clear().Int64(Index).Slot(Leader);
}

/// <summary>
/// The start of the record that makes a commit readable; an <see cref="OutputVertex"/> follows for each of its
/// vertices. <paramref name="TotalTransactions"/> counts all commits up to this one.
/// </summary>
internal readonly record struct OutputRecord(long Index, Slot Leader, Digest ChainHash, long TotalTransactions)
{
    public const int Bytes = 16 + WireFormat.SlotBytes + Digest.Size;

    public static OutputRecord Read(ref WireReader reader, List<OutputVertex> vertices)
    {
        var record = new OutputRecord(reader.Int64(), reader.Slot(), reader.Digest(), reader.Int64());
        vertices.Clear();
        while (!reader.Rest.IsEmpty && !reader.HasFailed)
        {
            vertices.Add(
                new OutputVertex(reader.Slot(), reader.Digest(), new(reader.Int64()), new(reader.Int64()), reader.Int32()));
        }

        return record;
    }

    public WireWriter Write(WireWriter writer) =>
        writer.Clear().Int64(Index).Slot(Leader).Digest(ChainHash).Int64(TotalTransactions);
}

/// <summary>A vertex with <paramref name="Count"/> transactions. With none, it has no payload.</summary>
internal readonly record struct OutputVertex(Slot Slot, Digest Digest, LogPosition HeaderAt, LogPosition PayloadAt, int Count)
{
    public void Write(WireWriter writer) =>
        writer.Slot(Slot).Digest(Digest).Int64(HeaderAt.Value).Int64(PayloadAt.Value).Int32(Count);
}
