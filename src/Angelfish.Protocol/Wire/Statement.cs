namespace Angelfish.Protocol;

/// <summary>What a validator signs: a vote, an echo, a timeout, a checkpoint, an approval or the end of an epoch.</summary>
internal readonly record struct Statement
{
    public const int MaxBytes = 1 + WireFormat.SlotBytes + Digest.Size;

    private readonly long _number;
    private readonly ushort _detail;

    private Statement(Tag kind, long number, int detail = 0, bool announces = false, Digest digest = default) =>
        (Kind, _number, _detail, Announces, Digest) = (kind, number, (ushort)detail, announces, digest);

    public Tag Kind { get; }

    /// <summary>Of a vote: the signer's vertex of this round follows. A vote without it is bare.</summary>
    public bool Announces { get; }

    /// <summary>Of an echo, the vertex's digest; of a checkpoint, the chain hash; of an approval, the next epoch id.</summary>
    public Digest Digest { get; }

    public Round Round => new(_number);

    /// <summary>Of a vote: how many leaders of the round before it supports, counted from the first.</summary>
    public int Support => _detail;

    public Slot Slot => new(Round, new ValidatorId(_detail));

    public long CommitIndex => _number;

    public long Window => _number;

    /// <summary>Whether it is a vote, an echo or a timeout. Only these have a <see cref="Round"/>, and are logged.</summary>
    public bool IsPromise => Kind is Tag.Vote or Tag.Echo or Tag.Timeout;

    public static Statement Vote(Round round, int support, bool announces) => new(Tag.Vote, round.Value, support, announces);

    public static Statement Echo(Slot slot, in Digest digest) =>
        new(Tag.Echo, slot.Round.Value, slot.Author.Value, digest: digest);

    public static Statement Timeout(Round round) => new(Tag.Timeout, round.Value);

    public static Statement Checkpoint(long commitIndex, in Digest chainHash) =>
        new(Tag.Checkpoint, commitIndex, digest: chainHash);

    public static Statement Approve(long window, in Digest nextEpochId) => new(Tag.Approve, window, digest: nextEpochId);

    /// <summary>It covers the whole head of the last commit, so the next epoch can begin without that commit's record.</summary>
    public static Statement End(in OutputRecord last, in Digest nextEpochId) =>
        new(Tag.End, last.Index, digest: Digest.Of(last.Write(new WireWriter(128)).Digest(nextEpochId).Written));

    public static Statement Read(ref WireReader reader, Committee committee)
    {
        switch ((Tag)reader.Byte())
        {
            case Tag.Vote:
                return Vote(reader.Round(), reader.UInt16(committee.Rules.LeadersPerRound), reader.Flag());
            case Tag.Echo:
                return Echo(reader.Slot(committee.Size), reader.Digest());
            case Tag.Timeout:
                return Timeout(reader.Round());
            case Tag.Checkpoint:
                return Checkpoint(reader.Int64(), reader.Digest());
            case Tag.Approve:
                return Approve(reader.Int64(), reader.Digest());
            case Tag.End:
                return new Statement(Tag.End, reader.Int64(), digest: reader.Digest());
            default:
                reader.Require(false);
                return default;
        }
    }

    public WireWriter Write(WireWriter writer)
    {
        writer.Byte((byte)Kind).Int64(_number);
        return Kind switch
        {
            Tag.Vote => writer.UInt16(Support).Flag(Announces),
            Tag.Echo => writer.UInt16(_detail).Digest(Digest),
            Tag.Checkpoint or Tag.Approve or Tag.End => writer.Digest(Digest),
            _ => writer,
        };
    }

    // Written out because the generated comparison goes through comparers, which are made on first use.
    public bool Equals(Statement other) =>
        Kind == other.Kind && _number == other._number && _detail == other._detail && Announces == other.Announces
        && Digest == other.Digest;

    public override int GetHashCode() => HashCode.Combine(Kind, _number, _detail, Announces, Digest);
}

/// <summary>A statement with one validator's signature, as that validator sends it. An echo or a vote may lack it.</summary>
internal readonly record struct Share(Statement Statement, Signature Signature)
{
    public bool IsSigned
    {
        get
        {
            Signature signature = Signature;
            return ((ReadOnlySpan<byte>)signature).ContainsAnyExcept((byte)0);
        }
    }

    public static bool TryRead(ReadOnlySpan<byte> message, Committee committee, out Share share)
    {
        var reader = new WireReader(message[1..]);
        Statement statement = Statement.Read(ref reader, committee);
        bool isLight = message[0] == (byte)MessageKind.LightEcho
            && reader.Require(statement.Kind == Tag.Echo || (statement.Kind == Tag.Vote && committee.HasUnsignedVotes));
        share = new Share(statement, isLight && reader.Rest.IsEmpty ? default : reader.Signature());
        return reader.IsDone;
    }

    public ReadOnlySpan<byte> Write(WireWriter writer, bool isLight = false)
    {
        Signature signature = Signature;
        Statement.Write(writer.Begin(isLight ? MessageKind.LightEcho : MessageKind.Share));
        return (isLight && !IsSigned ? writer : writer.Bytes(signature)).Written;
    }
}
