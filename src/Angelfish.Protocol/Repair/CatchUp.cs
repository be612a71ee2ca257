namespace Angelfish.Protocol;

/// <summary>
/// Brings a validator whose peers have dropped its rounds up to the latest certified checkpoint. It takes commit records
/// from one peer, checks them against a certified chain hash, fetches their headers from all, and commits them.
/// To resume it takes the records that end at such a checkpoint instead, wherever the peer says that they start.
/// </summary>
internal sealed class CatchUp(
    Context context, LiveVertices live, Headers headers, Certifier certifier, Committer committer, MissingPayloads missing,
    Checkpoints checkpoints, Checks checks, Resumption resumption)
{
    private const int HeadersInFlight = 256;

    private readonly HistoryBatch _batch = new(context);
    private readonly Certificate _certificate = new(context.Committee);
    private readonly Dictionary<Digest, long> _wanted = new(context.Reserve(2 * HeadersInFlight));
    private Phase _phase;
    private Retry _retry;
    private ValidatorSet _server;
    private (long Index, TimeSpan Since) _stalled;

    /// <summary>While resuming, the least checkpoint that will do. Else zero.</summary>
    private long _resumeAt;
    // Offsets into the batch: the next record to commit, and the next whose headers are to be asked for.
    private int _committedBytes;
    private int _askedBytes;

    private enum Phase
    {
        Idle,
        FetchingBase,
        FetchingRecords,
        Verifying,
        Resuming,
        FetchingHeaders,
    }

    public bool IsActive => _phase != Phase.Idle;

    private TimeSpan Wait => context.Settings.Timeout / 4;

    /// <summary>Returns whether it committed, certified a vertex or ended a batch, so that the replica must step again.</summary>
    public bool Step()
    {
        if (_phase == Phase.FetchingHeaders && !resumption.NeedsBase)
            return FetchHeadersAndCommit();
        if (_phase is Phase.FetchingHeaders or Phase.Resuming)
        {
            if (_phase == Phase.Resuming)
                resumption.ResumeFrom(_batch);
            return EndBatch();
        }

        LeaveServerIfPastUs();
        bool isBehind = checkpoints.CertifiedIndex > committer.CommitIndex;
        if (_phase != Phase.Verifying && !isBehind)
            (_phase, _stalled) = (Phase.Idle, (-1, default));
        else if (_phase == Phase.Idle ? HasStalled() : _phase != Phase.Verifying && context.HasPassed(_retry.At))
            BeginBatch();
        return false;
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnHistory(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!History.TryRead(message, out History history))
            return false;
        if (_phase != Phase.FetchingRecords || !_server.Contains(sender)
            || Fetch.History(history.CommitIndex, history.Offset) != _batch.NextFetch)
        {
            return true;
        }

        // A server is left for the next when its time is up, so neither silence nor a slow stream of lies holds us.
        if (!_batch.TryAdd(history.Stream))
            return false;
        if (history.Certificate.IsEmpty || (_resumeAt > 0 && (_batch.End.CommitIndex < _resumeAt || !_batch.SpansGarbageDepth)))
        {
            context.Send(_server, _batch.NextFetch);
        }
        else if (!_certificate.TryRead(history.Certificate) || _certificate.Statement != _batch.End
            || _batch.NextFetch.Offset != 0)
        {
            return false;
        }
        else if (checks.TryVerify(_certificate, sender, CheckPurpose.History))
        {
            _phase = Phase.Verifying;
        }

        return true;
    }

    /// <summary>Returns whether the message was well formed.</summary>
    public bool OnBase(ValidatorId sender, ReadOnlySpan<byte> message)
    {
        if (!HistoryBase.TryRead(message, out HistoryBase start))
            return false;
        if (_phase == Phase.FetchingBase && _server.Contains(sender) && start.CommitIndex < _resumeAt)
        {
            _phase = Phase.FetchingRecords;
            _batch.Begin(start);
            context.Send(_server, _batch.NextFetch);
        }

        return true;
    }

    public void OnChecked(SignatureCheck check)
    {
        _phase = !check.IsValid ? Phase.FetchingRecords : _resumeAt > 0 ? Phase.Resuming : Phase.FetchingHeaders;
        (_committedBytes, _askedBytes) = (0, 0);
        _retry = check.IsValid ? new Retry(context.Now + Wait) : _retry with { At = context.Now };
    }

    /// <summary>Takes a header that a certified commit record names. Returns whether it was one.</summary>
    public bool TryTake(Header header)
    {
        if (_wanted.Count == 0 || context.Domain.DigestOf(header) is var digest && !_wanted.Remove(digest, out long commitIndex))
            return false;
        if (commitIndex > committer.CommitIndex)
        {
            certifier.CertifyByCommit(header.Slot, digest);
            headers.HoldCertified(header, digest);
            missing.Locate(header.Slot, commitIndex);
        }
        return true;
    }

    /// <summary>A validator that is just a little behind commits by itself in a moment.</summary>
    private bool HasStalled()
    {
        if (_stalled.Index != committer.CommitIndex)
            _stalled = (committer.CommitIndex, context.Now);
        return checkpoints.CertifiedIndex - committer.CommitIndex > 2 * Context.RoundsAhead * context.LeadersPerRound
            || context.HasPassed(_stalled.Since + context.Patience.Wait);
    }

    private void BeginBatch()
    {
        _batch.Begin(new HistoryBase(committer.CommitIndex, committer.Last.ChainHash));
        _resumeAt = resumption.NeedsBase ? checkpoints.CertifiedIndex : 0;
        _server =
            _retry.Choose(context.Linked, context.Linked - resumption.PeersPastUs, new Slot(context.Position.Round, default));
        _phase = _resumeAt > 0 ? Phase.FetchingBase : Phase.FetchingRecords;
        _retry = _retry.Next(context.Now, Wait, context.Settings.MaxTimeout);
        context.Send(_server, _resumeAt > 0 ? Fetch.Base() : _batch.NextFetch);
        context.HasPassed(_retry.At);
    }

    /// <summary>Returns true, since the next batch may begin at once.</summary>
    private bool EndBatch()
    {
        _wanted.Clear();
        (_phase, _retry, _server) = (Phase.FetchingRecords, new Retry(context.Now), default);
        return true;
    }

    /// <summary>A server that no longer has the records need not be waited for.</summary>
    private void LeaveServerIfPastUs()
    {
        if (_phase == Phase.FetchingRecords && _resumeAt == 0 && !(_server & resumption.PeersPastUs).IsEmpty
            && (resumption.NeedsBase || !resumption.PeersPastUs.Covers(context.Linked)))
        {
            _retry = new Retry(context.Now);
        }
    }

    private bool FetchHeadersAndCommit()
    {
        long before = committer.CommitIndex;
        for (int next = _committedBytes; next < _batch.Length && committer.TryCommitCertified(_batch.RecordAt(ref next));)
            _committedBytes = next;
        if (_committedBytes == _batch.Length)
            return EndBatch();
        if (committer.CommitIndex != before)
        {
            _retry = _retry with { At = context.Now + Wait };
        }
        else if (context.HasPassed(_retry.At))
        {
            _wanted.Clear();
            (_askedBytes, _retry) = (0, _retry.Next(context.Now, Wait, context.Settings.Timeout));
        }
        context.HasPassed(_retry.At);
        return AskForHeaders() || committer.CommitIndex != before;
    }

    /// <summary>Returns whether a header that was already here turned out to be wanted.</summary>
    private bool AskForHeaders()
    {
        _askedBytes = Math.Max(_askedBytes, _committedBytes);
        if (_askedBytes == _batch.Length || _wanted.Count > HeadersInFlight / 2)
            return false;
        int first = _askedBytes;
        while (_askedBytes < _batch.Length && _wanted.Count < HeadersInFlight)
        {
            var record = new WireReader(_batch.RecordAt(ref _askedBytes));
            for (long index = CommitRecord.Read(ref record).Index; !record.Rest.IsEmpty;)
                _wanted[CommitRecord.ReadVertex(ref record).Digest] = index;
        }
        bool hadSome = TakeHeldHeaders();
        while (first < _askedBytes)
        {
            var record = new WireReader(_batch.RecordAt(ref first));
            for (CommitRecord commit = CommitRecord.Read(ref record); !record.Rest.IsEmpty;)
            {
                if (CommitRecord.ReadVertex(ref record).Digest is var digest && _wanted.ContainsKey(digest))
                {
                    context.Send(
                        _retry.Choose(context.Linked, default, commit.Leader), Fetch.OrderedHeader(commit.Index, digest));
                }
            }
        }
        return hadSome;
    }

    private bool TakeHeldHeaders()
    {
        bool hadSome = false;
        foreach (Vertex vertex in live.All)
        {
            if (!vertex.HasHeader || !_wanted.Remove(vertex.HeaderDigest, out long commitIndex))
                continue;
            hadSome |= !vertex.State.IsCertified;
            certifier.CertifyByCommit(vertex.Slot, vertex.HeaderDigest);
            missing.Locate(vertex.Slot, commitIndex);
        }
        return hadSome;
    }
}
