using System.Net;
using System.Net.Sockets;

namespace Angelfish.Node;

/// <summary>One connection to the client port. The object is used again for later ones.</summary>
internal sealed class ClientConnection(IngressRole ingress, Wiring wiring, int slot) : IWatcher
{
    /// <summary>After an error, this much is read and thrown away: closing on unread bytes could destroy the error.</summary>
    private const int DrainBytes = 16 << 20;

    private const int ShortReadBytes = 8000;

    private readonly TransactionCutter _cutter = new(wiring.Pool);
    private readonly ClientReplies _replies = new(wiring.Pool);
    private readonly ClientOpening _opening = new();
    private int _descriptor;
    private int _drained;
    private Phase _phase;
    private Readiness _watched;
    private (string Text, ReplyKind Kind)? _error;
    private bool _isLocal;
    private int _wakesAtBytes;

    private enum Phase
    {
        Closed,
        Opening,
        Reading,

        /// <summary>Nothing more is read. The receipts that are owed go out, and then the error if there is one.</summary>
        Finishing,
        Draining,
    }

    public ClientId Id { get; private set; } = new(slot, 0);

    /// <summary>Whether it stands in line for room in the queue. It keeps its place there even when it is closed.</summary>
    public bool IsInLine { get; set; }

    public bool IsDueToSend { get; set; }

    /// <summary>It begins again whenever the client finishes or begins something.</summary>
    public Upload Upload { get; } = new() { OnAdmitted = () => ingress.OnAdmitted(slot) };

    /// <summary>Whether it has sent part of something, or been refused, and it is up to the client to go on.</summary>
    public bool IsHalfway => !_isLocal && !IsWaiting && (_phase == Phase.Draining
        || (_phase == Phase.Opening && !_opening.Bytes.IsEmpty)
        || (_phase == Phase.Reading && _cutter.IsMidTransaction && _replies.HasRoomForRead));

    /// <summary>Whether closing it would lose nothing that we have taken.</summary>
    public bool IsDispensable => !_isLocal && !IsWaiting && _phase != Phase.Closed && _replies.ChunksOwed == 0;

    /// <summary>Whether it is owed replies, or has not shown by closing that it has read them.</summary>
    public bool MayLackReplies => _replies.TransactionsTaken > 0 && (!_isLocal || _replies.ChunksOwed > 0 || _replies.HasUnsent);

    private bool IsWaiting => IsInLine || Upload.IsWaiting;

    /// <summary>If so, the kernel keeps the rest of the transaction until it is all there, as far as it has the room.</summary>
    private bool LacksMuch => _cutter.Missing > UploadRoom.SmallBytes;

    /// <summary>A local client outlasts every refusal that is not its own fault, and takes receipts that are not known.</summary>
    public void Open(int descriptor, bool isLocal = false)
    {
        (_isLocal, _wakesAtBytes) = (isLocal, 1);
        Upload.Begin(Clock.Now - Upload.OpeningLag);
        (_descriptor, _phase, _drained, _error) = (descriptor, Phase.Opening, 0, null);
        _opening.Reset();
        Id = Id with { Generation = Id.Generation + 1 };
        if (ingress.LogsClients && !isLocal)
            ingress.Logger.Debug($"client {slot} came from {AddressOf(descriptor)}");
        Update();
    }

    public void OnReady(Readiness readiness)
    {
        if (_phase is Phase.Opening or Phase.Draining
            || (_phase == Phase.Reading && (readiness & ~Readiness.Writable) != 0 && ingress.MayRead(this)))
        {
            Read();
        }

        Update();
    }

    /// <summary>Closes it at once. The reason reaches a client that reads its replies.</summary>
    public void Evict(string reason)
    {
        ingress.WarnOfClient(slot, reason);
        if (_replies.AreWanted && !_replies.HasEnded)
        {
            Finish(reason);
            _replies.AddError(reason, ReplyKind.Error);
        }

        _replies.TrySend(_descriptor);
        Close();
    }

    /// <summary>Takes no more from a client that can turn to another node.</summary>
    public void OnUnfit(string reason)
    {
        if (_phase != Phase.Reading || !_replies.FailsOver)
            return;
        Finish(reason);
        Update();
    }

    /// <summary>Takes no more from any client outside this process.</summary>
    public void StopTaking(string cause)
    {
        if (_phase != Phase.Reading || _isLocal)
            return;
        Finish(
            $"{cause}; it took the first {_replies.TransactionsTaken} transactions of this connection, and none after them",
            expectsReceipts: true);
        Update();
    }

    /// <summary>Counts what the kernel holds for us as progress.</summary>
    public void LookForProgress(TimeSpan now)
    {
        if (_phase == Phase.Reading && _cutter.IsMidTransaction)
            Upload.OnArrived(_cutter.HeldBytes + (long)Descriptors.UnreadBytes(_descriptor), now);
    }

    public void OnTurnInLine()
    {
        Upload.Resume(Clock.Now);
        if (_phase == Phase.Reading)
            Read();
        Update();
    }

    public void OnReceipts(ClientId client, ReceiptRun run)
    {
        if (client != Id || _phase == Phase.Closed)
            return;
        if (run.First.Commit > 0 || _isLocal)
        {
            _replies.AddReceipts(run, ingress.Feed);
            return;
        }

        Id = Id with { Generation = Id.Generation + 1 };
        _replies.ExpectNoMore();
        Refuse(Refusals.LostInGap);
    }

    /// <summary>Sends what is due, closes when all is done, and watches for what can come next.</summary>
    public void Update()
    {
        if (_phase == Phase.Finishing && _replies.ChunksOwed == 0 && _error is (string text, ReplyKind kind))
        {
            _replies.AddError(text, kind);
            (_error, _phase) = (null, Phase.Draining);
        }
        bool hadUnsent = _replies.HasUnsent;
        if (!_replies.TrySend(_descriptor) || (_phase == Phase.Finishing && _replies.ChunksOwed == 0 && !_replies.HasUnsent))
            Close();
        if (_phase == Phase.Draining && hadUnsent && !_replies.HasUnsent)
            _ = Os.ShutDownSending(_descriptor);
        bool reads = _phase is Phase.Opening or Phase.Draining
            || (_phase == Phase.Reading && !IsWaiting && _replies.HasRoomForRead);
        Watch((reads ? Readiness.Readable : 0) | (_replies.HasUnsent ? Readiness.Writable : 0));
    }

    public void Close()
    {
        if (_phase == Phase.Closed)
            return;
        Watch(Readiness.None);
        _ = Os.Close(_descriptor);
        if (ingress.LogsClients && !_isLocal)
            ingress.Logger.Debug($"client {slot} has gone");
        Retire();
    }

    private static string AddressOf(int descriptor)
    {
        using var socket = new Socket(new SafeSocketHandle(descriptor, ownsHandle: false));
        return socket.RemoteEndPoint is IPEndPoint address ? address.ToString() : "the TLS port";
    }

    private void Retire()
    {
        _phase = Phase.Closed;
        DropUnfinished();
        _replies.Reset();
        ingress.OnClosed(this);
    }

    private void DropUnfinished()
    {
        ingress.Uploads.Leave(Upload);
        _cutter.Reset();
    }

    /// <summary>With nothing to wait for the socket is not watched at all, or a hang-up would spin the loop.</summary>
    private void Watch(Readiness readiness)
    {
        if (readiness == _watched)
            return;
        if (readiness == Readiness.None)
            wiring.Ingress.Forget(_descriptor);
        else
            wiring.Ingress.Watch(_descriptor, this, readiness);
        _watched = readiness;
    }

    private void Read()
    {
        if (_phase == Phase.Reading)
        {
            ReadTransactions();
            return;
        }

        int count = Receive(_phase == Phase.Opening ? _opening.Lacking.Span : ingress.ReadBuffer);
        if (count > 0 && _phase == Phase.Opening)
            OnOpeningBytes(count);
        else if ((_drained += count) > DrainBytes)
            Close();
    }

    private void ReadTransactions()
    {
        if (!_replies.HasRoomForRead)
            return;
        if (!LacksMuch)
        {
            TryTake(ingress.Uploads.IsCrowded ? ShortReadBytes : int.MaxValue);
        }
        else if (Descriptors.UnreadBytes(_descriptor) >= _cutter.Missing)
        {
            // It is finished in this turn, so it needs no room among the unfinished.
            while (_cutter.IsMidTransaction && TryTake(_cutter.Missing))
                continue;
        }
        else if (_isLocal || _cutter.HeldBytes < UploadRoom.SmallBytes || ingress.Uploads.MayGrow(Upload, Clock.Now))
        {
            // The kernel has woken us early. A short read opens its window, and it may then have room for the rest.
            TryTake(_isLocal || Upload.HasTurn ? _cutter.Missing : ShortReadBytes);
        }

        WakeWhenWhole();
    }

    private bool TryTake(int mostBytes)
    {
        Span<byte> buffer = ingress.ReadBuffer[..Math.Min(mostBytes, ingress.ReadBuffer.Length)];
        int count = Receive(buffer);
        if (count > 0)
            OnTransactionBytes(buffer[..count]);
        return count > 0;
    }

    private int Receive(Span<byte> buffer)
    {
        long count = Os.Receive(_descriptor, buffer, buffer.Length);
        if (count <= 0 && count != Os.WouldBlock)
            OnEndOfInput();
        return (int)Math.Max(0, count);
    }

    private void OnEndOfInput()
    {
        if (_phase == Phase.Reading && _cutter.IsMidTransaction)
            Refuse("the connection ended in the middle of a transaction");
        else
            _phase = Phase.Finishing;
    }

    private void OnOpeningBytes(int count)
    {
        switch (_opening.OnRead(count))
        {
            case ClientOpening.Kind.Http:
                Refuse("it speaks HTTP, and this is the client port");
                break;
            case ClientOpening.Kind.Tls:
                Refuse("it speaks TLS, and this node has no tls_certificate");
                break;
            case ClientOpening.Kind.Bare:
                StartReading();
                if (_phase == Phase.Reading)
                    OnTransactionBytes(_opening.Bytes);
                WakeWhenWhole();
                break;
            case ClientOpening.Kind.Preamble:
                bool isKnown = ClientWire.TryReadPreamble(_opening.Bytes, out ClientMode mode, out long firstCommit);
                _replies.Open(mode);
                OnPreamble(isKnown ? mode : default, firstCommit);
                break;
        }
    }

    private void OnPreamble(ClientMode mode, long firstCommit)
    {
        switch (mode)
        {
            case ClientMode.SubmitWithFailover when ingress.Refusal(heedsUnfitness: true) is string refusal:
                Finish(refusal, ingress.TakesTransactions ? ReplyKind.Error : ReplyKind.Denied);
                break;
            case ClientMode.Submit when wiring.IsDraining && !_isLocal:
                Finish(Refusals.Stopping);
                break;
            case ClientMode.Submit or ClientMode.SubmitWithFailover:
                _replies.AddWelcome(ingress.ChainId);
                if (_replies.FailsOver)
                    _replies.AddHead(ingress.Feed.Latest, answersProbe: true);
                StartReading();
                break;
            case ClientMode.Status:
                _replies.AddWelcome(ingress.ChainId);
                _replies.AddStatus(ingress.Feed, ingress.CheckpointIndex, ingress.Refusal(heedsUnfitness: true));
                _phase = Phase.Finishing;
                break;
            case var _ when mode.Follows():
                Watch(Readiness.None);
                if (ingress.Followers.TryAdopt(_descriptor, mode, firstCommit))
                    Retire();
                else
                    Refuse(ingress.Followers.Refusal);
                break;
            default:
                Refuse(mode == ClientMode.Token ? "a token is taken only over TLS, and only once" : Refusals.NotUnderstood);
                break;
        }
    }

    private void StartReading()
    {
        _phase = Phase.Reading;
        Upload.Begin(Clock.Now);
        if ((!_isLocal || !ingress.TakesTransactions) && ingress.Refusal(heedsUnfitness: false) is string refusal)
            Refuse(refusal);
    }

    private void OnTransactionBytes(ReadOnlySpan<byte> bytes)
    {
        TimeSpan now = Clock.Now;
        if (!_cutter.IsMidTransaction)
            Upload.Begin(now);
        _cutter.TakesProbes = _replies.FailsOver && _replies.ChunksOwed == 0;
        while (_cutter.TryCut(ref bytes, out PooledBuffer run, out int count))
        {
            ingress.Uploads.Leave(Upload);
            Upload.Begin(now);
            var chunk = new Chunk(run, count, _replies.AreWanted ? Id : default, now);
            if (_replies.AreWanted)
                _replies.ExpectReceipts(count);
            wiring.AddOpenChunks(1);
            wiring.AddQueuedBytes(chunk.Cost);
            wiring.Chunks.Post(chunk);
        }

        if (_cutter.IsProbed)
            _replies.AddHead(ingress.Feed.Latest, answersProbe: true);
        _cutter.IsProbed = false;
        ingress.Uploads.Hold(Upload, _cutter.HeldBytes);
        Upload.OnArrived(_cutter.HeldBytes, now);
        if (_cutter.Problem is string problem)
            Refuse(problem);
    }

    private void WakeWhenWhole()
    {
        int wakesAt = LacksMuch ? _cutter.Missing : 1;
        if (wakesAt == _wakesAtBytes)
            return;

        // The kernel sizes its buffer for the highest mark, and wakes us early once seven eighths of that are full.
        if (wakesAt > _wakesAtBytes && LacksMuch)
            _ = Os.WakeAtBytes(_descriptor, wakesAt + (wakesAt / 2));

        // If this fails, the rest is read as it comes.
        _wakesAtBytes = wakesAt;
        _ = Os.WakeAtBytes(_descriptor, wakesAt);
    }

    private void Refuse(string reason, ReplyKind kind = ReplyKind.Error)
    {
        ingress.WarnOfClient(slot, reason);
        Finish(reason, kind);
    }

    private void Finish(string reason, ReplyKind kind = ReplyKind.Error, bool expectsReceipts = false)
    {
        if (_phase == Phase.Reading && _replies.FailsOver)
            _replies.AddStopped(reason, expectsReceipts);
        DropUnfinished();
        (_phase, _error) = (Phase.Finishing, _replies.AreWanted ? (reason, kind) : null);
        WakeWhenWhole();
    }
}
