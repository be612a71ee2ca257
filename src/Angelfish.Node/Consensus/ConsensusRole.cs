namespace Angelfish.Node;

/// <summary>Hosts the replica: feeds it the other roles' events, and carries out its effects.</summary>
internal sealed class ConsensusRole : IRole, IReplicaHost, IDisposable
{
    /// <summary>Records that nothing waits for are flushed once this many bytes have gathered.</summary>
    private const int IdleFlushBytes = 4 << 20;

    /// <summary>Peers are held back while this many bytes wait for the disk.</summary>
    private const int LogBacklogBytes = 16 << 20;

    private readonly Wiring _wiring;
    private readonly ValidatorId _self;
    private readonly Links _network;
    private readonly CommitFeed _feed;
    private readonly Notices _notices;
    private readonly Replica _replica;
    private readonly Mempool _mempool;
    private readonly LogKeeper _keeper;
    private readonly LogWriter _log;
    private readonly BacklogReader _backlog;
    private readonly StoredSender _storedSender;
    private readonly WireWriter _payloadHead = new(PayloadInfo.Bytes);
    private readonly List<OutputVertex> _outputVertices = new(4096);

    /// <summary>Our sealed payloads, kept until they are flushed and may be sent.</summary>
    private readonly Deque<(LogPosition At, PooledBuffer Frame)> _unsent = new(256);

    /// <summary>The payload that the replica is being handed. If it logs that, the log writes from this very buffer.</summary>
    private PooledBuffer _arriving;

    /// <summary>It starts at random, since a parcel may have left that the log has lost.</summary>
    private long _parcelNumber = Random.Shared.NextInt64(1L << 61);

    /// <summary>Replays the log, and starts the replica.</summary>
    public ConsensusRole(
        NodeSetup setup, Wiring wiring, Links network, CommitFeed feed, Logger logger, Action<Exception> onFailure)
    {
        (_wiring, _self, _network, _feed) = (wiring, setup.Self, network, feed);
        _notices = new Notices(logger, setup.Committee);
        Recorder = new Recorder(setup.Committee, _self);
        _mempool = new Mempool(wiring, Recorder);
        _replica = new Replica(setup.Committee, _self, setup.Settings.Replica, this, wiring.Accounts);
        View = new ReplicaView(setup.Committee, _self, _replica, _mempool);
        _keeper = new LogKeeper(setup, _replica, logger, wiring.Consensus.Wake, onFailure);
        _log = _keeper.Writer;
        var rates = new ServingRates(wiring, setup.Settings, () => (Recorder.FlushedBytes, LogFiles.SegmentOf(_log.FlushedEnd)));
        _storedSender = new StoredSender(wiring, setup, network.Transport, rates, logger, onFailure);
        _backlog = new BacklogReader(wiring, setup.Log, onFailure);
        feed.Open(_replica.LastOutput, _replica.LastGap, _keeper.Pruner);
        if (_log.NeedsSnapshot)
            _replica.TakeSnapshot();
        _replica.Now = Clock.Now;
        _replica.Start(_keeper.Recovers);
        _keeper.OnStarted();
        PublishState(default);
    }

    public ReplicaView View { get; }

    public Recorder Recorder { get; }

    public int NextPayloadBytes => _mempool.NextPayloadBytes;

    public TimeSpan Run(TimeSpan now)
    {
        _replica.Now = now;
        FlushReport flush = _log.LastFlush.Value;
        Recorder.OnFlushed(flush);
        _replica.OnFlushed(_log.FlushedEnd);
        _mempool.TakeChunks();
        foreach (NetworkRings rings in _wiring.Network)
        {
            for (int left = rings.Events.Count; left > 0 && rings.Events.TryTake(out LinkEvent link); left--)
                Handle(link);
        }
        foreach (SignatureRings rings in _wiring.Signatures)
            TakeResults(rings);
        while (_backlog.Records.TryTake(out (long Index, PooledBuffer Record) read))
            OnCommitRead(read.Index, read.Record);

        TimeSpan wakeAt = _replica.Step();
        if (_replica.AwaitsFlush || _log.PendingBytes >= IdleFlushBytes)
            _log.Flush();
        if (_log.NeedsSnapshot)
            _replica.TakeSnapshot();
        _keeper.PruneIfDue();
        _wiring.IsLogBehind = _log.PendingBytes >= LogBacklogBytes;
        _notices.Check(_replica);
        PublishState(flush);
        return wakeAt;
    }

    public void Dispose()
    {
        _storedSender.Dispose();
        _backlog.Dispose();
        _keeper.Dispose();
    }

    public StoredPayload SealPayload(Slot slot, int maxBytes)
    {
        PooledBuffer frame = Seal(slot, maxBytes, out StoredPayload payload);
        _unsent.Add((payload.At, frame));
        return payload;
    }

    public (Label Label, LogPosition At) SendParcel(in ValidatorSet recipients, Slot slot, int maxBytes)
    {
        _wiring.Send(recipients, Seal(slot, maxBytes, out StoredPayload parcel));
        Recorder.OnParcelSent();
        return (new Label(slot, parcel.Info, _parcelNumber++), parcel.At);
    }

    public void Requeue(LogPosition parcel)
    {
        Recorder.OnParcelExpired();
        _mempool.Requeue(parcel);
    }

    public LogPosition Append(RecordKind kind, ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        Recorder.OnAppended(kind, head, _replica.Now);
        if (kind == RecordKind.Proposal)
            _mempool.OnProposed(_replica.Now);
        return kind == RecordKind.Payload && !_arriving.IsNone && tail == _arriving.Span
            ? _log.AppendPayload(head, _arriving, 0)
            : _log.Append(kind, head, tail);
    }

    public void Sign(in Statement statement) => Ask(_wiring.Signatures[0], new SignatureWork(new Share(statement, default)));

    /// <summary>It goes to the loop with the least to do, and to the first, which signs, only if the others have more.</summary>
    public void Check(SignatureCheck check)
    {
        SignatureRings idlest = _wiring.Signatures[0];
        foreach (SignatureRings rings in _wiring.Signatures)
            idlest = rings.Open <= idlest.Open ? rings : idlest;
        Ask(idlest, new SignatureWork(default, check));
    }

    public void Send(in ValidatorSet recipients, ReadOnlySpan<byte> message) =>
        _wiring.Send(recipients, Frame.Copy(_wiring.Pool, message));

    public void SendStored(in ValidatorSet recipients, LogPosition record, Slot slot)
    {
        if (_unsent.Count == 0 || _unsent[0].At != record)
        {
            _storedSender.Send(recipients, record, slot);
            return;
        }

        _wiring.Send(recipients, _unsent.TakeFirst().Frame);
        Recorder.OnSent(slot.Round);
    }

    public void SendArchived(ValidatorId recipient, in Fetch fetch, bool isBacklog) =>
        _storedSender.SendArchived(recipient, fetch, isBacklog, _feed.Latest.Index);

    public void ReadCommit(long index) => _backlog.Read(index);

    public void SkipTo(in OutputRecord commit)
    {
        _feed.Gap = _replica.LastGap;
        _feed.Publish(commit);
        _mempool.OnGap();
        _notices.OnGap(_replica.LastGap);
    }

    public void Output(ReadOnlySpan<byte> record)
    {
        // The commit can be read before its receipts go out.
        OutputRecord output = OutputRecord.Read(record, _outputVertices);
        _feed.Publish(output);
        _mempool.OnOutput(output.Index, _outputVertices, _self);
    }

    public TimeSpan LastHeard(ValidatorId peer) => _network.Transport.LastHeard(peer.Value);

    public TimeSpan RoundTrip(ValidatorId peer) => _network.RoundTrip(peer.Value);

    public void Report(ValidatorId peer, Misbehaviour misbehaviour, MessageKind about) =>
        _notices.Report(peer, misbehaviour, about);

    private static void Ask(SignatureRings rings, in SignatureWork work)
    {
        rings.Open++;
        rings.Requests.Post(work);
    }

    private void TakeResults(SignatureRings rings)
    {
        for (; rings.Results.TryTake(out SignatureWork work); rings.Open--)
        {
            if (work.Check is null)
                _replica.OnSigned(work.Share);
            else
                _replica.OnChecked(work.Check);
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
        View.Update(lastFlush);
        _wiring.HasStoppedSigning = _replica.Signing == Signing.Stopped;
    }

    private void OnCommitRead(long index, PooledBuffer record)
    {
        if (record.Length > 0)
            _replica.OnCommitRead(record.Span);
        else if (index > _replica.LastOutput.Index)
            throw new InvalidDataException($"commit {index} is not in the log's index; {BacklogReader.Cure}");
        record.Release();
    }

    private void Handle(in LinkEvent link)
    {
        switch (link.Kind)
        {
            case LinkEventKind.Up:
                _replica.OnLinkUp(link.Peer);
                return;
            case LinkEventKind.Down:
                _replica.OnLinkDown(link.Peer);
                return;
            case LinkEventKind.Message:
                _replica.OnMessage(link.Peer, link.Body.Span);
                break;
            case LinkEventKind.Payload:
                _arriving = link.Body;
                _replica.OnPayload(link.Peer, link.Slot, link.Payload, link.Body.Span);
                _arriving = default;
                break;
            default:
                Report(link.Peer, Misbehaviour.MalformedMessage, MessageKind.Payload);
                break;
        }
        _wiring.AddInboundBytes(-link.Body.Length);
        link.Body.Release();
    }
}
