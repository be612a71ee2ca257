namespace Angelfish.Protocol;

/// <summary>What a validator holds of one round. Peers answer with the rest.</summary>
internal readonly record struct RoundHoldings(
    Round Round, bool HasTimeoutCertificate, ValidatorSet Votes, ValidatorSet Timeouts, ValidatorSet Certified)
{
    public static RoundHoldings Read(ref WireReader reader, Committee committee) =>
        new(reader.Round(), reader.Flag(), reader.Set(committee), reader.Set(committee), reader.Set(committee));

    public void Write(WireWriter writer, Committee committee) =>
        writer.Round(Round).Flag(HasTimeoutCertificate).Set(Votes, committee).Set(Timeouts, committee).Set(Certified, committee);
}

/// <summary>
/// The start of a status message. Up to <see cref="MaxRounds"/> <see cref="RoundHoldings"/> follow, by rising round.
/// The sender holds nothing of the later rounds, and asks for them up to <see cref="RoundsAsked"/> above its own.
/// One that <paramref name="Abstains"/> signs nothing for now, and asks for a status in return.
/// </summary>
internal readonly record struct Status(Round Round, Position Position, long CertifiedCheckpoint, bool Abstains = false)
{
    public const int MaxRounds = 64;

    /// <summary>These lie well inside the window that the sender accepts.</summary>
    public const int RoundsAsked = Context.RoundsAhead / 2;

    public static bool TryRead(ReadOnlySpan<byte> message, Committee committee, out Status status, List<RoundHoldings> rounds)
    {
        var reader = new WireReader(message[1..]);
        status = new Status(reader.Round(), reader.Position(committee), reader.Int64(), reader.Flag());
        rounds.Clear();
        while (!reader.Rest.IsEmpty && reader.Require(rounds.Count < MaxRounds))
        {
            rounds.Add(RoundHoldings.Read(ref reader, committee));
            reader.Require(rounds.Count == 1 || rounds[^1].Round > rounds[^2].Round);
        }
        return reader.IsDone;
    }

    public WireWriter Write(WireWriter writer) =>
        writer.Begin(MessageKind.Status).Round(Round).Position(Position).Int64(CertifiedCheckpoint).Flag(Abstains);
}
