namespace Angelfish.Protocol;

/// <summary>
/// Finds out that the peers have pruned the next commit that we need and, if the operator allows it, goes on from a
/// certified checkpoint and leaves a gap.
/// </summary>
internal sealed class Resumption(Context context, Committer committer, OutputQueue output, Checkpoints checkpoints, Asker asker)
{
    /// <summary>Peers that have not answered get this many timeouts to come up with the commit.</summary>
    private const int TimeoutsForTheRest = 10;

    private readonly long[] _gone = new long[ValidatorSet.Capacity];
    private readonly List<OutputVertex> _vertices = [];
    private long _highestGone;
    private (long Index, TimeSpan Since) _stuck = (-1, default);

    /// <summary>Whether no peer that can be reached still has the next commit of our output.</summary>
    public bool IsStranded { get; private set; }

    /// <summary>The peers that have said that they no longer have the commit after our last one.</summary>
    public ValidatorSet PeersPastUs => PeersPast(committer.CommitIndex);

    /// <summary>Whether to resume from a checkpoint above our last commit.</summary>
    public bool NeedsBase =>
        IsStranded && context.Settings.ResumeFromCheckpoint && checkpoints.CertifiedIndex > committer.CommitIndex
        && context.End is null;

    /// <summary>
    /// Whose word counts. Once the epoch has ended, its members may all be gone, and their keys may be anybody's.
    /// </summary>
    private ValidatorSet Keepers => context is { End: not null, Roster: Roster roster } ? roster.Recent : context.Peers;

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnGone(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!Gone.TryRead(message, out Gone gone))
            return false;
        _gone[sender.Value] = Math.Max(_gone[sender.Value], gone.CommitIndex);
        _highestGone = Math.Max(_highestGone, gone.CommitIndex);
        return true;
    }

    public void Step()
    {
        IsStranded = HasWaitedInVain();
        if (IsStranded && context.Settings.ResumeFromCheckpoint && !NeedsBase
            && NextFoothold() is var foothold && foothold.Index > output.Last.Index)
        {
            _vertices.Clear();
            Resume(foothold);
        }
    }

    /// <summary>Another guest has taken the seat.</summary>
    public void Forget(ValidatorId seat) => _gone[seat.Value] = 0;

    /// <summary>A peer has served a part of this commit. If it is the next to be output, the others' time starts again.</summary>
    public void OnProgress(long commitIndex) => _stuck.Since = commitIndex == output.Last.Index + 1 ? context.Now : _stuck.Since;

    /// <summary>The batch spans the garbage depth.</summary>
    public void ResumeFrom(in CertifiedHistory batch)
    {
        if (batch.LastIndex <= committer.CommitIndex || !IsStranded)
            return;
        List<OutputVertex> ordered = [];
        OutputRecord last = default(OutputRecord) with { ChainHash = batch.Start.ChainHash };
        for (int offset = 0; offset < batch.Length;)
        {
            last = ReadNext(last, batch.RecordAt(ref offset));
            ordered.AddRange(_vertices);
            if (last.Index > committer.CommitIndex)
                context.Outbox.Append(RecordKind.Skipped, last.Write(context.Scratch, _vertices));
            else if (last.Index == committer.CommitIndex && last != committer.Last)
                throw new SafetyViolationException($"the certified record of commit {last.Index} contradicts this node's log");
        }

        Round floor = last.Leader.Round - context.Committee.Rules.GarbageDepth;
        Round expired = last.Leader.Round - context.Committee.ParcelRounds;
        _vertices.Clear();
        _vertices.AddRange(ordered.Where(vertex => vertex.Slot.Round > (vertex.Slot.IsParcel ? expired : floor)));
        Resume(last);
    }

    public void Replay(ReadOnlySpan<byte> record) => Apply(OutputRecord.Read(record, _vertices));

    /// <summary>The nearest certified commit from which we can go on without fetching anything.</summary>
    private OutputRecord NextFoothold() =>
        checkpoints.Reached.Index <= output.Last.Index && context.End is Handover end ? end.Last : checkpoints.Reached;

    private OutputRecord ReadNext(in OutputRecord previous, ReadOnlySpan<byte> record)
    {
        var reader = new WireReader(record);
        CommitRecord commit = CommitRecord.Read(ref reader);
        for (_vertices.Clear(); !reader.Rest.IsEmpty;)
        {
            Edge vertex = CommitRecord.ReadVertex(ref reader);
            _vertices.Add(new OutputVertex(vertex.Slot, vertex.Digest, default, default));
        }

        Digest chainHash = context.Domain.NextChainHash(previous.ChainHash, record);
        return new OutputRecord(commit.Index, commit.Leader, commit.TotalTransactions, previous.ChainHash, chainHash);
    }

    private void Resume(OutputRecord checkpoint)
    {
        context.Outbox.Append(RecordKind.Resume, checkpoint.Write(context.Scratch, _vertices));
        Apply(checkpoint);
        IsStranded = false;
    }

    private void Apply(in OutputRecord checkpoint)
    {
        output.SkipTo(checkpoint);
        if (checkpoint.Index > committer.CommitIndex)
            committer.Resume(checkpoint, _vertices);
    }

    /// <summary>
    /// A faulty minority cannot cause a gap: an honest peer has said so, and each of the others has been asked and has had
    /// its time, while we could reach a quorum.
    /// </summary>
    private bool HasWaitedInVain()
    {
        ValidatorSet past = PeersPast(output.Last.Index);
        if (past.IsEmpty || past.Covers(Keepers))
            return !past.IsEmpty && Vouches(past, Keepers);
        if (_stuck.Index != output.Last.Index || !Vouches(past, context.Sources))
            _stuck = (Vouches(past, Keepers) ? output.Last.Index : -1, context.Now);

        TimeSpan since = _stuck.Since.AtLeast(output.NextFilledAt);
        return _stuck.Index >= 0 && context.HasPassed(since + (TimeoutsForTheRest * context.Settings.Timeout))
            && asker.ExhaustedAt > since;
    }

    private bool Vouches(in ValidatorSet past, in ValidatorSet reached) =>
        context is { End: not null, Roster: Roster roster }
            ? roster.Vouches(past, reached | ValidatorSet.Of(context.Self))
            : context.Committee.IsWitnessSet(past)
                && context.Committee.IsQuorum((reached | ValidatorSet.Of(context.Self)) & context.Committee.Everyone);

    private ValidatorSet PeersPast(long commitIndex)
    {
        ValidatorSet past = default;
        if (_highestGone <= commitIndex)
            return past;
        foreach (ValidatorId peer in Keepers)
        {
            if (_gone[peer.Value] > commitIndex)
                past.Add(peer);
        }

        return past;
    }
}
