using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>
/// The start of a commit record; the slot and digest of each vertex and parcel follow. The chain hash covers all of it.
/// <paramref name="TotalTransactions"/> counts all commits up to this one.
/// </summary>
internal readonly record struct CommitRecord(long Index, Slot Leader, long TotalTransactions)
{
    public static CommitRecord Read(ref WireReader reader) => new(reader.Int64(), reader.Slot(), reader.Int64());

    public static Edge ReadVertex(ref WireReader reader) => new(reader.AnySlot(), reader.Digest());

    public ReadOnlySpan<byte> Write(WireWriter writer, List<OutputVertex> vertices)
    {
        writer.Clear().Int64(Index).Slot(Leader).Int64(TotalTransactions);
        foreach (ref readonly OutputVertex vertex in CollectionsMarshal.AsSpan(vertices))
            writer.Slot(vertex.Slot).Digest(vertex.Digest);
        return writer.Written;
    }
}

/// <summary>The start of a commit as the log holds it; an <see cref="OutputVertex"/> follows for each of its vertices.</summary>
internal readonly record struct OutputRecord(
    long Index, Slot Leader, long TotalTransactions, Digest PreviousHash, Digest ChainHash)
{
    public const int Bytes = 16 + WireFormat.SlotBytes + (2 * Digest.Size);

    public CommitRecord Commit => new(Index, Leader, TotalTransactions);

    public Statement Checkpoint => Statement.Checkpoint(Index, ChainHash);

    /// <summary>What stands before the committee's first commit.</summary>
    public static OutputRecord Genesis(Committee committee) => committee.Base;

    public static OutputRecord Read(ref WireReader reader) => new(
        reader.Int64(), new Slot(reader.RoundOrGenesis(), new ValidatorId(reader.UInt16())), reader.Int64(), reader.Digest(),
        reader.Digest());

    public static OutputRecord Read(ReadOnlySpan<byte> record, List<OutputVertex> vertices)
    {
        var reader = new WireReader(record);
        OutputRecord start = Read(ref reader);
        vertices.Clear();
        while (!reader.Rest.IsEmpty && !reader.HasFailed)
            vertices.Add(new OutputVertex(reader.AnySlot(), reader.Digest(), reader.LogPosition(), reader.StoredPayload()));
        return reader.IsDone ? start : throw new InvalidDataException("the record of a commit is malformed");
    }

    public WireWriter Write(WireWriter writer) =>
        writer.Int64(Index).Slot(Leader).Int64(TotalTransactions).Digest(PreviousHash).Digest(ChainHash);

    public ReadOnlySpan<byte> Write(WireWriter writer, List<OutputVertex> vertices)
    {
        Write(writer.Clear());
        foreach (ref readonly OutputVertex vertex in CollectionsMarshal.AsSpan(vertices))
            writer.Slot(vertex.Slot).Digest(vertex.Digest).LogPosition(vertex.HeaderAt).StoredPayload(vertex.Payload);
        return writer.Written;
    }

    // Written out because the generated comparison goes through comparers, which are made on first use.
    public bool Equals(OutputRecord other) =>
        Index == other.Index && Leader.Round == other.Leader.Round && Leader.Author == other.Leader.Author
        && TotalTransactions == other.TotalTransactions && PreviousHash == other.PreviousHash && ChainHash == other.ChainHash;

    public override int GetHashCode() => ChainHash.GetHashCode();
}

/// <summary>
/// An ordered vertex, and where its parts are in the log. A parcel stands as one too. Its digest is its name, and in the place of
/// a header's position it has its number, which completes its label.
/// </summary>
internal readonly record struct OutputVertex(Slot Slot, Digest Digest, LogPosition HeaderAt, StoredPayload Payload)
{
    public const int Bytes = WireFormat.SlotBytes + Digest.Size + 16 + PayloadInfo.Bytes;

    /// <summary>Its transactions. With none, it has no payload.</summary>
    public int Count => Payload.Info.Count;

    public bool LacksPayload => Count > 0 && Payload.At.IsNone;

    public PayloadKey Key => PayloadKey.Of(Slot, Digest);

    /// <summary>Only a parcel has one.</summary>
    public Label Label => new(Slot, Payload.Info, HeaderAt.Value);

    public static OutputVertex OfParcel(in Label label, in Digest name, LogPosition at) =>
        new(label.Slot, name, new LogPosition(label.Number), new StoredPayload(label.Payload, at));
}

/// <summary>Commits that this validator has passed over, both ends included. The default is none.</summary>
internal readonly record struct Gap(long First, long Last);
