using System.Runtime.ExceptionServices;
using System.Runtime.InteropServices;
using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

internal interface IConnectionListener
{
    /// <summary>Whether the peer's link runs on another loop.</summary>
    bool IsElsewhere(int peer);

    /// <summary>Returns why the connection is refused, or <see cref="CloseCode.None"/>.</summary>
    CloseCode OnHello(Connection connection, ReadOnlySpan<byte> hello);

    void OnFrame(Connection connection, Lane lane, PooledBuffer body);
}

/// <summary>One QUIC connection and its four streams. The object is used again for later connections.</summary>
internal sealed unsafe class Connection : IDisposable
{
    public const int NoPeer = -1;

    private const int ControlFrames = 8192;
    private const int BulkFrames = 1024;

    /// <summary>
    /// This many bytes are acknowledged at once if they end inside a frame, since the peer may then be waiting for room: its
    /// window may be four packets. Any other acknowledgement waits for data to go with.
    /// </summary>
    private const int BytesPerAcknowledgement = 3 * 1200;

    /// <summary>A peer that has proved its key gets this many timeouts more, so a slow machine wastes no handshake.</summary>
    private const int MoreTimeoutsForMembers = 2;

    private const long LeastLazinessTicks = 5 * TimeSpan.TicksPerMillisecond;

    /// <summary>Peers allow an acknowledgement 25 ms.</summary>
    private const long MostLazinessTicks = 20 * TimeSpan.TicksPerMillisecond;

    private readonly IConnectionListener _listener;
    private readonly FrameReader[] _readers;
    private readonly SendQueue[] _queues;
    private readonly int _extraBulkWindow;
    private readonly int _leastCredit;
    private readonly TimeSpan _handshakeTimeout;
    private readonly nint _handle;
    private ConnectionState* _native;
    private PerLane _uncredited;
    private (EarlyBytes Control, EarlyBytes Bulk) _early;
    private bool _hasFullBulkWindow;
    private bool _mustWrite;
    private long _bytesRead;
    private TimeSpan _writeAt;
    private TimeSpan _helloDueAt;
    private Exception? _failure;

    public Connection(TransportOptions options, BufferPool pool, IConnectionListener listener)
    {
        _listener = listener;
        _readers = [new(pool, options.MaxControlFrameBytes), new(pool, options.MaxBulkFrameBytes)];
        _queues = [new(ControlFrames, options.ControlQueueBytes), new(BulkFrames, options.BulkQueueBytes)];
        _extraBulkWindow = options.BulkWindowBytes - options.ControlWindowBytes;
        _leastCredit = options.ControlWindowBytes / 8;
        _handshakeTimeout = options.HandshakeTimeout;
        _handle = GCHandle<Connection>.ToIntPtr(new GCHandle<Connection>(this));
    }

    /// <summary>The first eight bytes of every connection id of ours.</summary>
    public long Route => _native->Route;

    /// <summary>For an accepted connection, the same of the id that the peer made up for its first packets.</summary>
    public long FirstRoute { get; set; }

    /// <summary>Who pays for an accepted connection until it is a link.</summary>
    public Allowance? Allowance { get; private set; }

    /// <summary>Whom we dialled, or <see cref="NoPeer"/> if the connection was accepted.</summary>
    public int Dialled { get; private set; }

    public NativeAddress Remote { get; private set; }

    /// <summary>Once set, nothing more is read, and the connection is closed with this code on the next turn.</summary>
    public CloseCode Closing
    {
        get;
        set => (field, QuietUntil) = (value, default);
    }

    /// <summary>Until then it needs no look. Whatever is read, sent or decided ends that.</summary>
    public TimeSpan QuietUntil { get; set; }

    public ref readonly ConnectionState State => ref *_native;

    public bool IsOver => Closing != CloseCode.None || _native->End != ConnectionEnd.Open;

    public bool BelongsElsewhere => Dialled == NoPeer && _native->Peer != NoPeer && _listener.IsElsewhere(_native->Peer);

    public TimeSpan Deadline => _mustWrite || OwesAcknowledgement ? TimeSpan.Zero : Clock.Earlier(_writeAt, HelloDueAt);

    public long QueuedBytes => _queues[0].Bytes + _queues[1].Bytes;

    private TimeSpan HelloDueAt => _helloDueAt == Clock.Never || _native->Peer == NoPeer
        ? _helloDueAt
        : _helloDueAt + (MoreTimeoutsForMembers * _handshakeTimeout);

    private bool HasUnsent => _queues[0].End > _native->Sent[0] || _queues[1].End > _native->Sent[1];

    private bool OwesAcknowledgement =>
        _bytesRead >= BytesPerAcknowledgement && (_readers[0].IsInFrame || _readers[1].IsInFrame);

    /// <summary>
    /// With nothing left to send, acknowledgements and ngtcp2's timers wait about a round trip, which is long between busy
    /// peers. Each of them would else cost a datagram or a wake-up.
    /// </summary>
    private TimeSpan Laziness => new(Math.Clamp(
        (long)(_native->SmoothedRoundTripNanoseconds / TimeSpan.NanosecondsPerTick), LeastLazinessTicks, MostLazinessTicks));

    /// <summary>Dials when <paramref name="packet"/> is the default span. Fails for a packet that opens no connection.</summary>
    public bool TryOpen(
        Endpoint endpoint, in NativeAddress remote, int dialled, ReadOnlySpan<byte> packet, Allowance? allowance, TimeSpan now)
    {
        _native = Shim.NewConnection(endpoint.Native, remote, packet, packet.Length, _handle, Shim.Nanoseconds(now));
        if (_native is null)
            return false;
        Begin(remote, dialled, allowance, now);
        return true;
    }

    /// <summary>In place of closing it. Nothing may have been written since its handshake completed.</summary>
    public Handover HandOver()
    {
        var handover = new Handover((nint)_native, _native->Peer, Remote, _early.Control, _early.Bulk);
        Reset();
        return handover;
    }

    /// <summary><see cref="TakeEarlyBytes"/> must follow.</summary>
    public void Adopt(Endpoint endpoint, in Handover handover, TimeSpan now)
    {
        _native = (ConnectionState*)handover.Native;
        Shim.Move(_native, endpoint.Native, _handle);
        Begin(handover.Remote, NoPeer, null, now);
        _early = (handover.Control, handover.Bulk);
    }

    public void TakeEarlyBytes()
    {
        Take(Lane.Control, _early.Control.Span);
        Take(Lane.Bulk, _early.Bulk.Span);
    }

    /// <summary>For one whose peer has proved its key.</summary>
    public void Renumber(int[] numbers) =>
        (_native->Peer, Dialled) = (numbers[_native->Peer], Dialled == NoPeer ? NoPeer : numbers[Dialled]);

    public void LimitPayloads(TransportOptions options) =>
        (_readers[1].MaxBodyBytes, _queues[1].MaxBytes) = (options.MaxBulkFrameBytes, options.BulkQueueBytes);

    /// <summary>Its time limit ends, and its place is free for another handshake.</summary>
    public void EndHandshake()
    {
        Allowance?.Pending -= 1;
        (Allowance, _helloDueAt) = (null, Clock.Never);
    }

    public void Greet(PooledBuffer hello)
    {
        TrySend(Lane.Control, hello);
        TrySend(Lane.Bulk, hello);
    }

    public bool TrySend(Lane lane, PooledBuffer frame)
    {
        (_mustWrite, QuietUntil) = (true, default);
        return _queues[(int)lane].TryAdd(frame);
    }

    /// <summary>Returns whether the packet was authentic.</summary>
    public bool Read(ReadOnlySpan<byte> packet, TimeSpan now)
    {
        long before = _native->PacketsReceived;
        QuietUntil = default;
        Shim.Read(_native, packet, packet.Length, Shim.Nanoseconds(now));
        if (_failure is not null)
            ExceptionDispatchInfo.Throw(_failure);
        _mustWrite |= HasUnsent || !_hasFullBulkWindow || IsOver;
        if (_bytesRead == 0)
            _writeAt = Clock.Earlier(_writeAt, now + Laziness);
        _bytesRead += packet.Length;
        return _native->PacketsReceived != before;
    }

    /// <summary>Lets the peer send as much again as has been read.</summary>
    public void Credit()
    {
        for (Lane lane = Lane.Control; lane <= Lane.Bulk; lane++)
        {
            long bytes = _uncredited[(int)lane];
            // QUIC has one initial window for all streams of a kind, so the bulk stream's is widened afterwards.
            bool widens = lane == Lane.Bulk && !_hasFullBulkWindow;
            if (bytes < (widens ? 1 : _leastCredit))
                continue;
            Shim.Credit(_native, lane, widens ? bytes + _extraBulkWindow : bytes, bytes);
            _hasFullBulkWindow |= widens;
            _uncredited[(int)lane] = 0;
            _mustWrite = true;
        }
    }

    public void Write(Span<NativeBytes> control, Span<NativeBytes> bulk, TimeSpan now)
    {
        // A member can point its name at another, who would take our hello for a reason to drop the link that it has with us.
        bool isExpected = Dialled == NoPeer ? !BelongsElsewhere : Dialled == _native->Peer;
        int controlCount = isExpected ? Prepare(Lane.Control, control) : 0;
        int bulkCount = isExpected ? Prepare(Lane.Bulk, bulk) : 0;
        PerLane before = _native->Sent;
        Shim.Write(_native, control, controlCount, bulk, bulkCount, Shim.Nanoseconds(now));
        // ngtcp2's own limit ends with TLS, after which keep-alives would hold a connection open for ever.
        if (now >= HelloDueAt && !IsOver)
            Closing = CloseCode.NoHello;
        _mustWrite = _native->HasMore != 0
            || (controlCount == control.Length && _native->Sent[0] != before[0])
            || (bulkCount == bulk.Length && _native->Sent[1] != before[1]);

        var expiry = new TimeSpan((long)(_native->ExpiryNanoseconds / TimeSpan.NanosecondsPerTick) + 1);
        (_writeAt, _bytesRead) = (HasUnsent ? expiry : Clock.Later(expiry, now + Laziness), 0);
    }

    public void Close(TimeSpan now)
    {
        Shim.Close(_native, Closing, Shim.Nanoseconds(now));
        Shim.Free(_native);
        Reset();
    }

    public void Dispose() => GCHandle<Connection>.FromIntPtr(_handle).Dispose();

    /// <summary>Called from inside ngtcp2, through which no exception may pass.</summary>
    [UnmanagedCallersOnly]
    internal static void OnData(nint owner, Lane lane, byte* data, nint length)
    {
        Connection connection = GCHandle<Connection>.FromIntPtr(owner).Target;
        try
        {
            connection.Take(lane, new ReadOnlySpan<byte>(data, (int)length));
        }
        catch (Exception failure)
        {
            connection._failure = failure;
        }
    }

    private void Begin(in NativeAddress remote, int dialled, Allowance? allowance, TimeSpan now)
    {
        (FirstRoute, Dialled, Remote, Closing, Allowance) = (Route, dialled, remote, CloseCode.None, allowance);
        (_uncredited, _early, _hasFullBulkWindow, _helloDueAt) = (default, default, false, now + _handshakeTimeout);
        allowance?.Pending += 1;
    }

    private void Reset()
    {
        EndHandshake();
        _native = null;
        foreach (FrameReader reader in _readers)
            reader.Reset();
        foreach (SendQueue queue in _queues)
            queue.Reset();
    }

    private int Prepare(Lane lane, Span<NativeBytes> pieces)
    {
        SendQueue queue = _queues[(int)lane];
        queue.ReleaseUpTo(_native->Acknowledged[(int)lane]);
        return queue.Unsent(_native->Sent[(int)lane], pieces);
    }

    private void Take(Lane lane, ReadOnlySpan<byte> bytes)
    {
        if (BelongsElsewhere)
        {
            Closing = (lane == Lane.Control ? ref _early.Control : ref _early.Bulk).TryAdd(bytes) ? Closing : CloseCode.BadFrame;
            return;
        }

        FrameReader reader = _readers[(int)lane];
        _uncredited[(int)lane] += bytes.Length;
        while (!bytes.IsEmpty && Closing == CloseCode.None)
        {
            switch (reader.Read(ref bytes, out PooledBuffer body))
            {
                case FrameReader.Result.Hello:
                    Closing = _listener.OnHello(this, reader.Hello);
                    break;
                case FrameReader.Result.Frame:
                    _listener.OnFrame(this, lane, body);
                    break;
                case FrameReader.Result.BadLength:
                    Closing = CloseCode.BadFrame;
                    break;
            }
        }
    }
}
