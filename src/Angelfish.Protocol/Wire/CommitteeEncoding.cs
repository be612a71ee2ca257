namespace Angelfish.Protocol;

/// <summary>The bytes whose hash is a committee's epoch id. Those of a later committee also travel, and are read back.</summary>
internal static class CommitteeEncoding
{
    private static ReadOnlySpan<byte> LaterStart => "angelfish epoch"u8;

    public static byte[] Write(IReadOnlyList<Member> members, CommitteeRules rules, Descent? descent)
    {
        var text = new WireWriter(1024);
        if (descent is Descent later)
            text.Bytes(LaterStart).Digest(later.ChainId).Int64(later.Epoch).Digest(later.PreviousId).UInt16(rules.Version);
        else
            text.Bytes("angelfish committee 1"u8);
        text.UInt16(rules.LeadersPerRound).Int32(rules.GarbageDepth).Int32(rules.CheckpointInterval);
        text.Int32(rules.MaxPayloadBytes).Digest(rules.ScheduleSeed).UInt16(members.Count);
        foreach (Member member in members)
        {
            text.Int64(member.Stake).Flag(member.MayLead);
            text.UInt16(member.SigningKey.Length).Bytes(member.SigningKey).UInt16(member.LinkKey.Length).Bytes(member.LinkKey);
            if (descent is not null)
                text.Sized(member.Annex);
        }

        return text.Written.ToArray();
    }

    /// <exception cref="InvalidDataException">The bytes are not those of a later committee that could work.</exception>
    public static Committee Read(ReadOnlySpan<byte> bytes)
    {
        var reader = new WireReader(bytes);
        reader.Require(reader.Bytes(LaterStart.Length).SequenceEqual(LaterStart));
        var descent = new Descent(reader.Digest(), reader.Int64(), reader.Digest());
        var rules = new CommitteeRules
        {
            Version = reader.UInt16(),
            LeadersPerRound = reader.UInt16(),
            GarbageDepth = reader.Int32(),
            CheckpointInterval = reader.Int32(),
            MaxPayloadBytes = reader.Int32(),
            ScheduleSeed = reader.Digest(),
        };
        var members = new Member[reader.UInt16(ValidatorSet.Capacity)];
        foreach (ref Member member in members.AsSpan())
        {
            member = new Member(reader.Int64(), reader.Flag(), ReadKey(ref reader), ReadKey(ref reader))
            {
                Annex = reader.Sized().ToArray(),
            };
        }

        return reader.IsDone
            ? new Committee(members, rules, descent)
            : throw new InvalidDataException("the next committee is malformed");
    }

    private static byte[] ReadKey(ref WireReader reader) => reader.Bytes(reader.UInt16()).ToArray();
}
