namespace Angelfish.Protocol;

/// <summary>The rounds and slots in a snapshot. What is not yet in the log is left out, as a replay would not have it.</summary>
internal sealed class RoundSnapshots(Parts parts)
{
    /// <summary>The most that a slot takes, apart from its header.</summary>
    public const int MostSlotBytes = 160;

    private readonly RoundTable _rounds = parts.Rounds;
    private readonly Certificate _certificate = new(parts.Context.Committee);

    /// <summary>The optional fields of a slot, in the order in which they follow.</summary>
    [Flags]
    private enum Has : byte
    {
        None = 0,
        Certification = 1,
        Header = 2,
        Payload = 4,
        Echo = 8,

        /// <summary>We echoed another digest than the certified one, if there is one.</summary>
        EchoDigest = 16,
        Order = 32,
    }

    /// <summary>The first record that a commit which is still to come, or its round, may need.</summary>
    public LogPosition OldestUnordered()
    {
        LogPosition oldest = default;
        for (Round round = _rounds.Floor + 1; round <= _rounds.Highest; round++)
        {
            if (round >= parts.Context.Position.Round)
                oldest = oldest.OrEarlier(_rounds.Get(round).TimeoutCertificateAt);
            foreach (SlotState state in _rounds.Get(round).Slots)
            {
                if (!state.IsOrdered)
                    oldest = oldest.OrEarlier(state.HeaderAt).OrEarlier(state.CertificateAt).OrEarlier(state.Payload.At);
            }
        }

        return oldest;
    }

    public void Save(WireWriter writer)
    {
        writer.Round(_rounds.Lowest).Int32(_rounds.Count);
        for (Round each = _rounds.Lowest; _rounds.FindKept(each) is RoundState round; each++)
        {
            writer.Flag(round.OwnVote.Exists).UInt16(round.OwnVote.Statement.Support).Flag(round.OwnVote.Statement.Announces);
            writer.Flag(round.OwnTimeout.Exists).Flag(round.HasProposed);
            writer.LogPosition(round.TimeoutCertificateAt).Sized(parts.Timeouts.CertificateOf(each));
            foreach (SlotState state in round.Slots)
                Save(state, writer);
        }
    }

    /// <summary>
    /// Rounds at or below the floor are loaded as if above it. They hold no live vertex, so raising it only keeps them.
    /// </summary>
    public void Load(ref WireReader reader, Round floor)
    {
        Round first = reader.Round();
        Round start = parts.Context.Committee.Start;
        if (!reader.Require(first > start && first - 1 <= Round.Later(floor, start)))
            return;
        _rounds.SkipTo(first - 1);
        for (Round each = first, end = first + reader.Int32(); each < end && !reader.HasFailed; each++)
        {
            RoundState round = _rounds.Get(each);
            (bool hasVoted, Statement vote) =
                (reader.Flag(), Statement.Vote(each, reader.UInt16(parts.Context.LeadersPerRound), reader.Flag()));
            if (hasVoted && reader.Require(each <= parts.Context.Round))
                round.OwnVote.Restore(vote);
            if (reader.Flag())
                round.OwnTimeout.Restore(Statement.Timeout(each));
            (round.HasProposed, round.TimeoutCertificateAt) = (reader.Flag(), reader.LogPosition());
            if (reader.Sized() is { IsEmpty: false } message
                && reader.Require(_certificate.TryRead(message, CertificateKind.Timeout))
                && Verified<OfTimeouts>.TryFromLog(_certificate, out Verified<OfTimeouts> timeouts))
            {
                parts.Timeouts.Hold(timeouts, round.TimeoutCertificateAt);
            }

            foreach (SlotState state in round.Slots)
                Load(ref reader, round, state, isLive: each > floor);
        }
    }

    private static void Save(SlotState state, WireWriter writer)
    {
        Has has = (state.IsCertified ? Has.Certification : 0) | (state.HeaderAt.IsNone ? 0 : Has.Header)
            | (state.Payload.At.IsNone ? 0 : Has.Payload) | (state.IsOrdered ? Has.Order : 0)
            | (!state.Echo.Exists ? 0 : state.Echo.Statement.Digest == state.Digest ? Has.Echo : Has.Echo | Has.EchoDigest);
        writer.Byte((byte)has);
        if (state.IsCertified)
            writer.Byte((byte)state.Certification).Digest(state.Digest).LogPosition(state.CertificateAt);
        if (state.Certification == Certification.Descendant)
            writer.Slot(state.NamedBy);
        if (!state.HeaderAt.IsNone)
            writer.LogPosition(state.HeaderAt).Sized(state.Live is Vertex vertex ? vertex.Header.Message : default);
        if (!state.Payload.At.IsNone)
            writer.StoredPayload(state.Payload);
        if ((has & Has.EchoDigest) != 0)
            writer.Digest(state.Echo.Statement.Digest);
    }

    private void Load(ref WireReader reader, RoundState round, SlotState state, bool isLive)
    {
        var has = (Has)reader.Byte();
        state.IsOrdered = (has & Has.Order) != 0;
        if (state.IsOrdered)
            parts.Dag.DeliverOrdered(state);
        if ((has & Has.Certification) != 0)
        {
            (var certification, Digest digest, state.CertificateAt) =
                ((Certification)reader.Byte(), reader.Digest(), reader.LogPosition());
            state.NamedBy = certification == Certification.Descendant ? reader.Slot(parts.Context.Committee.Size) : default;
            if (isLive && !state.IsOrdered)
                parts.Certifier.Certify(state, digest, certification);
            (state.Certification, state.Digest) = (certification, digest);
            round.Certified.Add(state.Slot.Author);
        }

        if ((has & Has.Header) != 0)
        {
            state.HeaderAt = reader.LogPosition();
            if (reader.Sized() is { IsEmpty: false } header)
                parts.Headers.HoldLogged(new Header(header), state.HeaderAt);
        }

        if ((has & Has.Payload) != 0)
            parts.Payloads.Hold(state.Slot, reader.StoredPayload());
        if ((has & Has.Echo) != 0)
            parts.Echoer.Restore(Statement.Echo(state.Slot, (has & Has.EchoDigest) != 0 ? reader.Digest() : state.Digest));
    }
}
