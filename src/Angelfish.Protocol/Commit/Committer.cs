using System.Runtime.InteropServices;

namespace Angelfish.Protocol;

/// <summary>Commits leaders, and orders the vertices behind them.</summary>
internal sealed class Committer(
    Context context, Standing standing, RoundTable rounds, Dag dag, Broadcast broadcast, Ballots ballots, Votes votes,
    OwnVertices own, OutputQueue output, Checkpoints checkpoints, ParcelOrder parcels)
{
    private readonly Stack<Position> _chain = new(context.Reserve(4 * Context.RoundsAhead));
    private readonly List<Vertex> _history = new(context.ReservedVertices);
    private readonly List<OutputVertex> _ordered = new(context.ReservedEntries);
    private readonly WireWriter _record = new(Header.EdgeBytes * context.ReservedEntries);
    private readonly WireWriter _logged = new(OutputVertex.Bytes * context.ReservedEntries);

    public OutputRecord Last { get; private set; } = OutputRecord.Genesis(context.Committee);

    public long CommitIndex => Last.Index;

    private bool HasEnded => standing.Successor is not null;

    /// <summary>Returns whether anything was committed.</summary>
    public bool Step()
    {
        long before = CommitIndex;
        for (Round round = context.Position.Round; round <= dag.HighestLeaderRound && !HasEnded; round++)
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
        OutputRecord commit = OutputRecord.Read(ref reader);
        if (!TryCommitLeader(commit.Leader) || Last != commit)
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

    /// <summary>
    /// Takes a certified checkpoint's commit as the last one, without those before it. <paramref name="ordered"/> are the
    /// vertices above its floor that they have ordered, and the parcels that a later leader could still list.
    /// </summary>
    public void Resume(in OutputRecord checkpoint, List<OutputVertex> ordered)
    {
        Round round = checkpoint.Leader.Round;
        standing.Successor = context.End?.Last.Index == checkpoint.Index ? context.End.Next : null;

        // An end does not say what was ordered before it.
        own.ForgetThrough(HasEnded ? Round.Never : round - context.Committee.Rules.GarbageDepth);
        parcels.OnGap();
        MoveTo(new Position(round, 1));
        Restore(checkpoint);
        foreach (ref readonly OutputVertex vertex in CollectionsMarshal.AsSpan(ordered))
        {
            if (vertex.Slot.IsParcel)
                parcels.OnOrderedInGap(vertex);
            else
                broadcast.OnOrderedInGap(new Edge(vertex.Slot, vertex.Digest));
        }
        checkpoints.OnResumed(checkpoint);
    }

    /// <summary>The round of the commit's leader must be above the floor.</summary>
    public void Restore(in OutputRecord last)
    {
        Last = last;
        if (last.Index > context.Committee.Base.Index)
            MoveTo(new Position(last.Leader.Round, rounds.Get(last.Leader.Round).Leaders.IndexOf(last.Leader.Author) + 1));
    }

    private bool TryCommitLeader(Slot leader)
    {
        int leaders = rounds.Find(leader.Round) is RoundState round ? round.Leaders.IndexOf(leader.Author) + 1 : 0;
        if (leaders == 0 || HasEnded || rounds.Get(leader) is not { IsDelivered: true, IsOrdered: false })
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
            while (done < step.Leaders && !HasEnded)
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
        (Slot slot, long transactions) = (leader.Slot, Last.TotalTransactions);
        _history.Clear();
        _ordered.Clear();
        dag.TakeHistory(leader, _history);
        foreach (Vertex vertex in _history)
        {
            // An ancestor's list counts for nothing, and only a main leader has one.
            if (vertex == leader)
                transactions += parcels.Order(leader, _ordered);
            SlotState state = vertex.State;
            PayloadInfo payload = vertex.Header.Payload;

            // The chain hash does not cover the position, so nothing later would notice another payload there.
            LogPosition payloadAt = state.Payload.Info == payload ? state.Payload.At : default;
            _ordered.Add(new(state.Slot, state.Digest, state.HeaderAt, new StoredPayload(payload, payloadAt)));
            transactions += payload.Count;
        }

        OutputRecord previous = Last;
        ReadOnlySpan<byte> record = new CommitRecord(previous.Index + 1, slot, transactions).Write(_record, _ordered);
        Last = new OutputRecord(
            previous.Index + 1, slot, transactions, previous.ChainHash, context.Domain.NextChainHash(previous.ChainHash, record));
        if (!context.IsReplaying)
            context.Outbox.Append(RecordKind.Commit, Last.Write(_logged, _ordered));
        output.OnCommit(Last, _ordered);

        // Like a list, a change counts only in the vertex that commits as a main leader.
        if (leader.Header.NextCommittee is { IsEmpty: false } next)
            standing.Successor = CommitteeEncoding.Read(next);
        foreach (Vertex vertex in _history)
            broadcast.OnOrdered(vertex);

        // The floor moves with each commit, never once for several: validators that batch differently must agree.
        MoveTo(position);
        checkpoints.OnCommit(Last, previous.Leader.Round);
    }

    private void MoveTo(Position position)
    {
        (Round from, standing.Position) = (standing.Position.Round, position);
        ballots.ReleaseBelow(position.Round);
        broadcast.OnPositionMoved(from);
        parcels.OnPositionMoved();
    }
}
