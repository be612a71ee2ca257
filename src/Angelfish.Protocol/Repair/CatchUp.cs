namespace Angelfish.Protocol;

/// <summary>
/// Brings a validator whose peers have dropped its rounds up to the latest certified checkpoint. It takes commit records
/// from one peer and checks them against a certified chain hash; <see cref="HistoryHeaders"/> then commits them.
/// To resume it takes the records that end at such a checkpoint instead, wherever the peer says that they start.
/// </summary>
internal sealed class CatchUp(
    Context context, Accounts accounts, Committer committer, Checkpoints checkpoints, Checks checks, Resumption resumption,
    HistoryHeaders historyHeaders, Pace pace, Asker asker)
{
    private readonly HistoryBatch _batch = new(context);
    private readonly Certificate _certificate = new(context.Committee);
    private Phase _phase;
    private Inquiry _inquiry;
    private CertifiedHistory _certified;
    private (long Index, TimeSpan Since) _stalled;

    /// <summary>While resuming, the least checkpoint that will do. Else zero.</summary>
    private long _resumeAt;

    private enum Phase
    {
        Idle,
        FetchingBase,
        FetchingRecords,
        Verifying,
        Certified,
    }

    public bool IsActive => _phase != Phase.Idle;

    private long Target => context.End?.Last.Index ?? checkpoints.CertifiedIndex;

    /// <summary>Returns whether it committed, certified a vertex or ended a batch, so that the replica must step again.</summary>
    public bool Step()
    {
        if (_phase == Phase.Certified)
            return UseBatch();
        if (_phase == Phase.Verifying)
            return false;
        if (Target <= committer.CommitIndex)
        {
            (_phase, _inquiry, _stalled) = (Phase.Idle, default, (-1, default));
            return false;
        }

        if (_resumeAt > 0 != resumption.NeedsBase)
            _inquiry = default;
        if (_phase == Phase.Idle ? HasStalled() : context.HasPassed(_inquiry.DueAt))
            BeginBatch();
        return false;
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnHistory(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!History.TryRead(message, out History history))
            return false;
        if (_phase != Phase.FetchingRecords || !IsServer(sender)
            || Fetch.History(history.CommitIndex, history.Offset) != _batch.NextFetch)
        {
            return true;
        }

        // A server is left for the next when its time is up, so neither silence nor a slow stream of lies holds us.
        if (!_batch.TryAdd(history.Stream))
            return false;
        accounts[sender].OnAnswered(message.Length, context.Now);
        if (_resumeAt == 0 && context.End is Handover end && CertifiedHistory.TryFrom(_batch, end, out _certified))
        {
            OnCertified(sender);
            return true;
        }

        // An end counts only with its handover, which comes by itself.
        if (Certificate.IsEnd(history.Certificate))
            return true;
        if (history.Certificate.IsEmpty
            || (_resumeAt > 0 && (_batch.End.CommitIndex < _resumeAt || !_batch.SpansGarbageDepth)))
        {
            asker.Send(ValidatorSet.Of(sender), _batch.NextFetch);
            return true;
        }

        if (!_certificate.TryRead(history.Certificate, CertificateKind.Checkpoint) || !_batch.EndsAt(_certificate.Statement))
            return false;
        if (checks.TryVerify(_certificate, sender, CheckPurpose.History))
            _phase = Phase.Verifying;
        return true;
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnBase(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!HistoryBase.TryRead(message, out HistoryBase start))
            return false;

        // It may be above any checkpoint that we know, since the log has grown for a round trip.
        if (_phase == Phase.FetchingBase && IsServer(sender) && start.CommitIndex >= context.Committee.Base.Index)
        {
            _phase = Phase.FetchingRecords;
            _batch.Begin(start);
            asker.Send(ValidatorSet.Of(sender), _batch.NextFetch);
        }

        return true;
    }

    public void OnChecked(SignatureCheck check)
    {
        if (Verified<OfCheckpoint>.TryFrom(check, out Verified<OfCheckpoint> checkpoint)
            && CertifiedHistory.TryFrom(_batch, checkpoint, out _certified))
        {
            OnCertified(check.Sender);
        }
        else
        {
            _phase = Phase.FetchingRecords;
        }
    }

    private void OnCertified(ValidatorId server)
    {
        _phase = Phase.Certified;
        asker.OnAnswer(_inquiry, server);
        resumption.OnProgress(_resumeAt > 0 ? 0 : _batch.Start.CommitIndex + 1);
    }

    private bool IsServer(ValidatorId peer) => _inquiry.Awaited?.Value == peer.Value;

    /// <summary>
    /// One that is just a little behind commits by itself in a moment, unless it is a guest or its peers have moved on.
    /// </summary>
    private bool HasStalled()
    {
        if (!context.IsMember || context.End is not null)
            return true;
        if (_stalled.Index != committer.CommitIndex)
            _stalled = (committer.CommitIndex, context.Now);
        return checkpoints.CertifiedIndex - committer.CommitIndex > 2 * Context.RoundsAhead * context.LeadersPerRound
            || context.HasPassed(_stalled.Since + pace.Patience);
    }

    private void BeginBatch()
    {
        _batch.Begin(new HistoryBase(committer.CommitIndex, committer.Last.ChainHash));
        _resumeAt = resumption.NeedsBase ? checkpoints.CertifiedIndex : 0;
        _phase = _resumeAt > 0 ? Phase.FetchingBase : Phase.FetchingRecords;
        asker.AskOne(
            ref _inquiry, _resumeAt > 0 ? Fetch.Base() : _batch.NextFetch,
            context.Sources - (_resumeAt > 0 ? default : resumption.PeersPastUs), History.MaxStreamBytes);

        // With many leaders, the records from one checkpoint to the next take several answers.
        long commits = (long)context.Committee.Rules.CheckpointInterval * context.LeadersPerRound;
        _inquiry.DueAt += (pace.RoundTrip * (commits / Archive.CommitsPerAnswer)).AtMost(context.Settings.MaxTimeout);
        context.HasPassed(_inquiry.DueAt);
    }

    private bool UseBatch()
    {
        if (_resumeAt > 0)
        {
            resumption.ResumeFrom(_certified);
        }
        else if (!resumption.NeedsBase)
        {
            bool hasMoved = historyHeaders.Step(_certified);
            if (!historyHeaders.IsDone(_certified))
                return hasMoved;
        }

        // The next batch may begin at once.
        historyHeaders.Clear();
        (_phase, _inquiry, _certified) = (Phase.FetchingRecords, default, default);
        return true;
    }
}
