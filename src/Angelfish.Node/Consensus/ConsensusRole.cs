namespace Angelfish.Node;

/// <summary>Hosts the replica: feeds it the other roles' events, and carries out its effects.</summary>
internal sealed class ConsensusRole : IRole, IEpochHost, IDisposable
{
    /// <summary>Records that nothing waits for are flushed once this many bytes have gathered.</summary>
    private const int IdleFlushBytes = 4 << 20;

    /// <summary>Peers are held back while this many bytes wait for the disk.</summary>
    private const int LogBacklogBytes = 16 << 20;

    private readonly Wiring _wiring;
    private readonly ChangeDesk _desk;
    private readonly CommitFeed _feed;
    private readonly Notices _notices;
    private readonly Participant _participant;
    private readonly ChangeKeeper _changes;
    private readonly Mempool _mempool;
    private readonly LogKeeper _keeper;
    private readonly LogWriter _log;
    private readonly BacklogReader _backlog;
    private readonly Outlet _outlet;
    private readonly WireWriter _payloadHead = new(PayloadInfo.Bytes);
    private readonly List<OutputVertex> _outputVertices = new(4096);

    /// <summary>Our sealed payloads, kept until they are flushed and may be sent.</summary>
    private readonly Deque<(LogPosition At, PooledBuffer Frame)> _unsent = new(256);

    /// <summary>The payload that the replica is being handed. If it logs that, the log writes from this very buffer.</summary>
    private PooledBuffer _arriving;

    /// <summary>It starts at random, since a parcel may have left that the log has lost.</summary>
    private long _parcelNumber = Random.Shared.NextInt64(1L << 61);

    /// <summary>That of the last roster.</summary>
    private long _epoch = -1;

    /// <summary>Replays the log, starts the replica, and opens the links that it needs.</summary>
    public ConsensusRole(
        NodeSetup setup, Wiring wiring, Links network, ChangeDesk desk, CommitFeed feed, Logger logger,
        Action<Exception> onFailure)
    {
        (_wiring, _desk, _feed, _notices) = (wiring, desk, feed, new Notices(logger));
        Recorder = new Recorder(setup.Committee, setup.Self);
        _mempool = new Mempool(wiring, Recorder);
        _participant = new Participant(setup.Committee, setup.Settings.Replica, this);
        _changes = new ChangeKeeper(desk, _participant, feed, logger);
        _keeper = new LogKeeper(setup, _participant, logger, wiring.Consensus.Wake, onFailure);
        (_log, View) = (_keeper.Writer, new ReplicaView(_participant, _mempool));
        var rates = new ServingRates(wiring, setup.Settings, () => (Recorder.FlushedBytes, LogFiles.SegmentOf(_log.FlushedEnd)));
        _outlet =
            new Outlet(wiring, network, links => new StoredSender(wiring, setup, links, rates, logger, onFailure), onFailure);
        _backlog = new BacklogReader(wiring, setup.Log, onFailure);
        feed.Open(Replica.LastOutput, Replica.LastGap, _keeper.Pruner);
        RecallCheckpoint(setup.Log, logger);
        if (_log.NeedsSnapshot)
            Replica.TakeSnapshot();
        _participant.Now = Clock.Now;
        _changes.TakePapers();
        _participant.Start(_keeper.Recovers);
        _keeper.OnStarted();
        _outlet.Open();
        PublishState(default);
    }

    public ReplicaView View { get; }

    public Recorder Recorder { get; }

    /// <summary>That of the present epoch, unless it is missing or we are no member.</summary>
    public SecretKey? SigningKey => _changes.SigningKey;

    public int NextPayloadBytes => _mempool.NextPayloadBytes;

    private Replica Replica => _participant.Replica;

    public TimeSpan Run(TimeSpan now)
    {
        _participant.Now = now;
        FlushReport flush = _log.LastFlush.Value;
        Recorder.OnFlushed(flush);
        _participant.OnFlushed(_log.FlushedEnd);
        _mempool.TakeChunks();
        if (!_participant.IsMember)
            _mempool.AbandonAll();
        _changes.TakePapers();
        foreach (NetworkRings rings in _wiring.Network)
        {
            for (int left = rings.Events.Count; left > 0 && _outlet.IsOpen && rings.Events.TryTake(out LinkEvent link); left--)
                Handle(link);
        }
        foreach (SignatureRings rings in _wiring.Signatures)
            TakeResults(rings);
        while (_backlog.Records.TryTake(out (long Index, PooledBuffer Record) read))
            OnCommitRead(read.Index, read.Record);

        TimeSpan wakeAt = _participant.Step();
        if (Replica.AwaitsFlush || _log.PendingBytes >= IdleFlushBytes)
            _log.Flush();
        if (_log.NeedsSnapshot)
            Replica.TakeSnapshot();
        _keeper.PruneIfDue();
        _wiring.IsLogBehind = _log.PendingBytes >= LogBacklogBytes;
        _notices.Check(Replica);
        PublishState(flush);
        return wakeAt;
    }

    public void Dispose()
    {
        _outlet.Dispose();
        _backlog.Dispose();
        _keeper.Dispose();
    }

    public bool Holds(Member member) => _desk.Papers.Keys.Holds(member);

    public void OnRoster(Roster roster)
    {
        _outlet.Adopt(_changes.PlanFor(roster));
        if (_epoch == roster.Committee.Epoch)
            return;
        if (_epoch >= 0)
            _notices.OnNewEpoch(roster);
        _epoch = roster.Committee.Epoch;
        _changes.OnNewEpoch(roster.Committee);
        Recorder.OnNewEpoch(roster.Committee, roster.Self);
        _mempool.OnNewEpoch();
        _mempool.AbandonRequeuedOver(roster.Committee.Rules.MaxPayloadBytes);
        while (_unsent.Count > 0)
            _unsent.TakeFirst().Frame.Release();
    }

    public void Abandon(LogPosition payload) => _mempool.Abandon(payload);

    public StoredPayload SealPayload(Slot slot, int maxBytes)
    {
        PooledBuffer frame = Seal(slot, maxBytes, out StoredPayload payload);
        _unsent.Add((payload.At, frame));
        return payload;
    }

    public (Label Label, LogPosition At) SendParcel(in ValidatorSet recipients, Slot slot, int maxBytes)
    {
        _outlet.Send(recipients, Seal(slot, maxBytes, out StoredPayload parcel));
        Recorder.OnParcelSent();
        return (new Label(slot, parcel.Info, _parcelNumber++), parcel.At);
    }

    public void Requeue(LogPosition parcel)
    {
        Recorder.OnParcelExpired();
        _mempool.Requeue(parcel);
        _mempool.AbandonRequeuedOver(_participant.Committee.Rules.MaxPayloadBytes);
    }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        Recorder.OnAppended(kind, head, Replica.Now);
        if (kind == RecordKind.Proposal)
            _mempool.OnProposed(Replica.Now);
        return kind == RecordKind.Payload && !_arriving.IsNone && tail == _arriving.Span
            ? _log.AppendPayload(head, _arriving, 0)
            : _log.Append(kind, head, tail);
    }

    public void Sign(in Statement statement)
    {
        if (SigningKey is SecretKey key)
            Ask(_wiring.Signatures[0], new SignatureWork(_participant.Committee, new Share(statement, default), Key: key));
    }

    /// <summary>It goes to the loop with the least to do, and to the first, which signs, only if the others have more.</summary>
    public void Check(SignatureCheck check)
    {
        SignatureRings idlest = _wiring.Signatures[0];
        foreach (SignatureRings rings in _wiring.Signatures)
            idlest = rings.Open <= idlest.Open ? rings : idlest;
        Ask(idlest, new SignatureWork(check.Committee, default, check));
    }

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message) =>
        _outlet.Send(recipients, Frame.Copy(_wiring.Pool, message));

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot)
    {
        if (_unsent.Count == 0 || _unsent[0].At != record)
        {
            _outlet.Stored?.Send(recipients, record, slot);
            return;
        }

        _outlet.Send(recipients, _unsent.TakeFirst().Frame);
        Recorder.OnSent(slot.Round);
    }

    public void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog) =>
        _outlet.Stored?.SendArchived(recipient, fetch, isBacklog, _feed.Latest.Index);

    public void ReadCommit(long index) => _backlog.Read(index);

    public void SkipTo(in OutputRecord commit)
    {
        _feed.Gap = Replica.LastGap;
        _feed.Publish(commit);
        _mempool.OnGap();
        _notices.OnGap(Replica.LastGap);
    }

    public void Output(ReadOnlySpan<byte> record)
    {
        // The commit can be read before its receipts go out.
        OutputRecord output = OutputRecord.Read(record, _outputVertices);
        _feed.Publish(output);
        _mempool.OnOutput(output.Index, _outputVertices, _participant.Roster.Self);
    }

    public TimeSpan LastHeard(ValidatorId peer) => _outlet.Links?.LastHeard(peer) ?? default;

    public TimeSpan RoundTrip(ValidatorId peer) => _outlet.Links?.RoundTrip(peer) ?? TimeSpan.FromHours(1);

    public void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about) =>
        _notices.Report(peer, misbehaviour, about);

    private static void Ask(SignatureRings rings, in SignatureWork work)
    {
        rings.Open++;
        rings.Requests.Post(work);
    }

    /// <summary>Old damage is no reason not to start.</summary>
    private void RecallCheckpoint(LogFiles files, Logger logger)
    {
        try
        {
            using var reader = new LogReader(files) { SkipsAround = true };
            View.RecallCheckpoint(reader, _feed.FirstCommit);
        }
        catch (InvalidDataException damage)
        {
            logger.Warn($"the last checkpoint before this epoch cannot be read: {damage.Message}");
        }
    }

    private void TakeResults(SignatureRings rings)
    {
        for (; rings.Results.TryTake(out SignatureWork work); rings.Open--)
        {
            if (work.Check is null)
                _participant.OnSigned(work.Committee.Epoch, work.Share);
            else
                _participant.OnChecked(work.Check);
        }
    }

    private PooledBuffer Seal(Slot slot, int maxBytes, out StoredPayload payload)
    {
        PooledBuffer frame = _mempool.Seal(slot, _parcelNumber, maxBytes, out PayloadInfo info);
        payload = new(info, _log.AppendPayload(info.Write(_payloadHead.Clear()).Written, frame, Frame.PrefixBytes));
        _mempool.OnStored(payload.At);
        return frame;
    }

    private void PublishState(in FlushReport lastFlush)
    {
        View.Update(lastFlush, SigningKey is not null);
        _wiring.HasStoppedSigning = Replica.Signing == Signing.Stopped;
        _changes.Report(View.Change.MayStop);
        if (_wiring.IsOutside == _participant.TakesTransactions)
        {
            _wiring.IsOutside = !_wiring.IsOutside;
            _wiring.Ingress.Wake();
        }
    }

    private void OnCommitRead(long index, PooledBuffer record)
    {
        if (record.Length > 0)
            _participant.OnCommitRead(record.Span);
        else if (index > Replica.LastOutput.Index)
            throw new InvalidDataException($"commit {index} is not in the log's index; {BacklogReader.Cure}");
        record.Release();
    }

    private void Handle(in LinkEvent link)
    {
        switch (link.Kind)
        {
            case LinkEventKind.Up:
                _participant.OnLinkUp(link.Peer);
                break;
            case LinkEventKind.Down:
                _participant.OnLinkDown(link.Peer);
                break;
            case LinkEventKind.Message or LinkEventKind.Unopened:
                _participant.OnMessage(link.Peer, link.Epoch, link.Body.Span);
                break;
            case LinkEventKind.Payload:
                _arriving = link.Body;
                _participant.OnPayload(link.Peer, link.Epoch, link.Slot, link.Payload, link.Body.Span);
                _arriving = default;
                break;
            case LinkEventKind.Malformed when link.Epoch == _participant.Epoch:
                Report(link.Peer, Misbehaviour.MalformedMessage, MessageKind.Payload);
                break;
        }
        _wiring.Release(link);
    }
}
