namespace Angelfish.Protocol;

internal enum Awaited : byte
{
    Nothing,
    Links,
    History,
    Payloads,
    LeaderVertex,
    Echoes,
    Timeouts,
    Votes,
    OwnEchoes,
    OwnOrder,
}

/// <summary>What keeps a validator's output or its own vertices from going on, and who could send it.</summary>
internal readonly record struct Blocker(Awaited What, ValidatorSet From)
{
    public static Blocker Of(Parts parts)
    {
        Context context = parts.Context;
        bool lacksPayloads = parts.Output.Last.Index < parts.Committer.CommitIndex;
        if (!context.TakesPart || context.End is not null)
            return new(lacksPayloads ? Awaited.Payloads : Awaited.History, context.Sources);
        if (!context.Committee.IsQuorum(context.Linked | ValidatorSet.Of(context.Self)))
            return new(Awaited.Links, context.Peers - context.Linked);
        if (parts.CatchUp.IsActive || parts.Rounds.Find(context.Round) is not RoundState round)
            return new(Awaited.History, context.Linked);
        if (lacksPayloads)
            return new(Awaited.Payloads, context.Linked);
        if (round.OwnTimeout.Exists)
            return new(Awaited.Timeouts, context.Peers - (round.Ballot?.Timeouts.Signers ?? default));
        if (round.Ballot is Ballot ballot && !context.Committee.IsQuorum(ballot.Voters))
            return new(Awaited.Votes, context.Peers - ballot.Voters);
        return round[round.MainLeader].Live is { HasHeader: true } vertex
            ? new(Awaited.Echoes, context.Peers - vertex.Echoes.Signers)
            : new(Awaited.LeaderVertex, ValidatorSet.Of(round.MainLeader));
    }

    /// <summary>For a validator whose output goes on without its own vertices.</summary>
    public static Blocker OfOwnVertices(Parts parts)
    {
        Vertex? oldest = null;
        foreach (Vertex vertex in parts.Live.All)
        {
            bool isOpen = vertex.Slot.Author == parts.Context.Self && vertex.HasHeader && !vertex.State.IsCertified;
            if (isOpen && (oldest is null || vertex.Slot.Round < oldest.Slot.Round))
                oldest = vertex;
        }

        return oldest is null
            ? new(Awaited.OwnOrder, default)
            : new(Awaited.OwnEchoes, parts.Context.Peers - oldest.Echoes.Signers);
    }

    public override string ToString()
    {
        List<ValidatorId> ids = [.. From];
        string whom = ids.Count == 0 ? "its peers" : $"validator{(ids.Count == 1 ? "" : "s")} {string.Join(", ", ids)}";
        return What switch
        {
            Awaited.Links => $"links to {whom}, since commits need more than two thirds of the stake",
            Awaited.History => $"the commits that it has missed, from {whom}",
            Awaited.Payloads => $"the payloads of its next commit, from {whom}",
            Awaited.LeaderVertex => $"the leader's vertex, from {whom}",
            Awaited.Echoes => $"echoes of the leader's vertex, from {whom}",
            Awaited.Timeouts => $"the leader's vertex or else timeouts, from {whom}",
            Awaited.Votes => $"votes, from {whom}",
            Awaited.OwnEchoes => $"echoes of its own vertex, from {whom}",
            Awaited.OwnOrder => "a leader to order its own vertices, which may reach its peers too late",
            _ => "nothing",
        };
    }
}
