namespace Angelfish.Protocol;

/// <summary>Commits leaders, and orders the vertices behind them.</summary>
internal sealed class Committer(
    Context context, RoundTable rounds, Dag dag, Broadcast broadcast, Ballots ballots, Votes votes, MissingPayloads missing,
    OutputQueue output, Checkpoints checkpoints)
{
    private readonly Stack<Position> _chain = new(context.Reserve(4 * Context.RoundsAhead));
    private readonly List<Vertex> _history = new(context.ReservedVertices);
    private readonly WireWriter _record = new(Digest.Size * context.ReservedVertices);

    public long CommitIndex { get; private set; }

    public Digest ChainHash { get; private set; } = context.Committee.ChainId;

    /// <summary>Returns whether anything was committed.</summary>
    public bool Step()
    {
        long before = CommitIndex;
        for (Round round = context.Position.Round; round <= dag.HighestLeaderRound; round++)
        {
            Position direct = DirectlyCommitted(round);
            if (direct.Leaders > 0 && direct.IsPast(context.Position))
                CommitThrough(direct);
        }
        return CommitIndex != before;
    }

    /// <summary>Makes a logged commit again, and checks that it comes out as it did.</summary>
    public void Replay(ReadOnlySpan<byte> record)
    {
        var reader = new WireReader(record);
        CommitRecord commit = CommitRecord.Read(ref reader);
        if (!TryCommitLeader(commit.Leader) || !_record.Written.SequenceEqual(record))
            throw new InvalidDataException($"commit {commit.Index} does not follow from the records before it");
    }

    /// <summary>
    /// Makes the next commit as a certified record has it, if its leader is delivered. Returns whether it is made.
    /// </summary>
    public bool TryCommitCertified(ReadOnlySpan<byte> record)
    {
        var reader = new WireReader(record);
        CommitRecord commit = CommitRecord.Read(ref reader);
        if (commit.Index > CommitIndex && TryCommitLeader(commit.Leader) && !_record.Written.SequenceEqual(record))
            throw new SafetyViolationException($"the certified record of commit {commit.Index} contradicts this node's DAG");
        return commit.Index <= CommitIndex;
    }

    private bool TryCommitLeader(Slot leader)
    {
        int leaders = rounds.Find(leader.Round) is RoundState round ? round.Leaders.IndexOf(leader.Author) + 1 : 0;
        if (leaders == 0 || rounds.Get(leader) is not { IsDelivered: true, IsOrdered: false })
            return false;
        Commit(new Position(leader.Round, leaders));
        return true;
    }

    private Position DirectlyCommitted(Round round) =>
        new(round, Math.Min(votes.LeadersSupported(round), rounds.Find(round)?.LeadersDelivered ?? 0));

    /// <summary>Follows <c>previous</c> back to the position's round, and commits from there on.</summary>
    private void CommitThrough(Position direct)
    {
        Position step = direct;
        for (; step.Round > context.Position.Round; step = LeaderVertex(new Position(step.Round, 1)).Header.Previous)
            _chain.Push(step);
        if (context.Position.IsPast(step))
            throw new SafetyViolationException($"the committed leader of round {direct.Round} skips commit {CommitIndex}");

        // What remains of the position's own round comes first.
        _chain.Push(step);
        while (_chain.TryPop(out step))
        {
            int done = step.Round == context.Position.Round ? context.Position.Leaders : 0;
            while (done < step.Leaders)
                Commit(new Position(step.Round, ++done));
        }
    }

    private Vertex LeaderVertex(Position leader)
    {
        RoundState round = rounds.Get(leader.Round);
        return round[round.Leaders[leader.Leaders - 1]] is { IsDelivered: true, Live: Vertex vertex }
            ? vertex
            : throw new SafetyViolationException(
                $"leader {leader.Leaders} of round {leader.Round} is committed but not in the DAG");
    }

    private void Commit(Position position)
    {
        Vertex leader = LeaderVertex(position);
        var commit = new CommitRecord(++CommitIndex, leader.Slot);
        commit.Write(_record);
        _history.Clear();
        dag.TakeHistory(leader, _history);
        foreach (Vertex vertex in _history)
        {
            SlotState state = vertex.State;
            _record.Digest(state.Digest);
            var ordered =
                new OutputVertex(state.Slot, state.Digest, state.HeaderAt, state.Payload.At, vertex.Header.Payload.Count);
            missing.OnOrdered(vertex, CommitIndex, output.AddVertex(ordered));
            broadcast.OnOrdered(vertex);
        }
        ChainHash = context.Domain.NextChainHash(ChainHash, _record.Written);
        if (!context.IsReplaying)
            context.Outbox.Append(RecordKind.Commit, _record.Written);
        output.AddCommit(commit, ChainHash);
        Round previousRound = context.Position.Round;

        // The floor moves with each commit, never once for several: validators that batch differently must agree.
        context.Position = position;
        ballots.ReleaseBelow(position.Round);
        broadcast.RaiseFloor(position.Round - context.Committee.Rules.GarbageDepth);
        checkpoints.OnCommit(CommitIndex, ChainHash, previousRound, position.Round);
    }
}
