using System.Collections.Concurrent;
using System.Net;
using System.Net.Quic;
using System.Runtime.Versioning;
using Angelfish.Runtime;

namespace Angelfish.Transport.MsQuic;

internal enum LinkNews
{
    Hello,
    Frame,
    Ended,
}

/// <summary>What a link tells the transport, and asks of it, from the framework's threads.</summary>
internal interface ILinkOwner
{
    void Post(Link link, LinkNews news, Lane lane = default, PooledBuffer body = default);

    /// <summary>Whether the peer's bytes must stay unread for now.</summary>
    bool MustWait(int peer, Lane lane);
}

/// <summary>One authenticated connection and its four streams, on the framework's threads.</summary>
[SupportedOSPlatform("linux")]
internal sealed class Link(
    QuicConnection connection, int peer, int dialled, TransportOptions options, BufferPool pool, ILinkOwner owner)
{
    public const int Accepted = -1;
    private const int ReadBytes = 64 * 1024;

    private readonly TaskCompletionSource _ending = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile bool _hasHello;
    private long _closing;

    public int Peer => peer;

    public IPAddress Host { get; } = connection.RemoteEndPoint.Address;

    /// <summary>Whom we dialled, or <see cref="Accepted"/>.</summary>
    public int Dialled => dialled;

    public OutboundLane[] Lanes { get; } = [new(8192, options.ControlQueueBytes), new(1024, options.BulkQueueBytes)];

    public long Incarnation { get; private set; }

    /// <summary>Why it ends. The first cause counts. Any thread may set it, and <see cref="Nudge"/> must follow.</summary>
    public CloseCode Closing
    {
        get => (CloseCode)Volatile.Read(ref _closing);
        set => Interlocked.CompareExchange(ref _closing, (long)value, (long)CloseCode.None);
    }

    /// <summary>What ended it, if the peer or the network did.</summary>
    public Exception? Failure { get; private set; }

    /// <summary>Why it ended, in words, if that was nobody's fault.</summary>
    public string OrdinaryCause => LinkFaults.Ordinary(
        Failure is QuicException { QuicError: QuicError.ConnectionIdle or QuicError.ConnectionTimeout },
        (CloseCode)((Failure as QuicException)?.ApplicationErrorCode ?? 0));

    private bool IsExpected => dialled == Accepted || dialled == peer;

    public void Nudge()
    {
        Array.ForEach(Lanes, lane => lane.Nudge());
        if (Closing != CloseCode.None)
            _ending.TrySetResult();
    }

    /// <summary>Runs until the connection has ended and is disposed of.</summary>
    public async Task RunAsync(byte[] hello)
    {
        using var stop = new CancellationTokenSource();
        ConcurrentBag<QuicStream> streams = [];
        Task[] parts = [WriteBothAsync(hello, streams, stop.Token), ReadAsync(hello, streams), ReadAsync(hello, streams),
            AwaitHelloAsync(stop.Token)];
        Task first = await Task.WhenAny([_ending.Task, .. parts]);
        Failure ??= first.Exception?.GetBaseException();
        _ending.TrySetResult();
        await connection.CloseAsync((long)(Closing == CloseCode.None ? CloseCode.BadFrame : Closing)).AsTask()
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await stop.CancelAsync();
        await Task.WhenAll(parts).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        foreach (QuicStream stream in streams)
            await stream.DisposeAsync();
        await connection.DisposeAsync();
    }

    private async Task AwaitHelloAsync(CancellationToken cancel)
    {
        await Task.Delay(options.HandshakeTimeout, cancel);
        await Task.Delay(_hasHello ? Timeout.Infinite : 0, cancel);
    }

    private async Task WriteBothAsync(byte[] hello, ConcurrentBag<QuicStream> streams, CancellationToken cancel)
    {
        // A member can point its name at another, who would take our hello for a reason to drop the link that it has with us.
        // The close waits for that one's hello, because msquic before 2.6 crashes on one that comes while it checks our key.
        if (!IsExpected)
            await Task.Delay(Timeout.Infinite, cancel);

        // A stream's id says which lane it is, so they are opened in turn.
        QuicStream control = await connection.OpenOutboundStreamAsync(QuicStreamType.Unidirectional, cancel);
        streams.Add(control);
        QuicStream bulk = await connection.OpenOutboundStreamAsync(QuicStreamType.Unidirectional, cancel);
        streams.Add(bulk);
        Task[] writers = [Lanes[0].WriteAsync(control, hello, cancel), Lanes[1].WriteAsync(bulk, hello, cancel)];
        Task failed = await Task.WhenAny(writers);
        Failure ??= failed.Exception?.GetBaseException();
        _ending.TrySetResult();
        await Task.WhenAll(writers);
    }

    private async Task ReadAsync(byte[] hello, ConcurrentBag<QuicStream> streams)
    {
        QuicStream stream = await connection.AcceptInboundStreamAsync();
        streams.Add(stream);
        var lane = (Lane)(stream.Id >> 2);
        var reader = new FrameReader(pool, lane == Lane.Control ? options.MaxControlFrameBytes : options.MaxBulkFrameBytes);
        try
        {
            for (var buffer = new byte[ReadBytes]; Closing == CloseCode.None && lane <= Lane.Bulk;)
            {
                int count = await stream.ReadAsync(buffer);
                if (count == 0)
                    break;
                Take(reader, lane, buffer.AsSpan(0, count), hello);
                while (owner.MustWait(peer, lane) && Closing == CloseCode.None && !_ending.Task.IsCompleted)
                    await Task.Delay(2);
            }

            // The streams last as long as the link.
            Closing = CloseCode.BadFrame;
        }
        finally
        {
            reader.Reset();
        }
    }

    private void Take(FrameReader reader, Lane lane, ReadOnlySpan<byte> bytes, byte[] ownHello)
    {
        while (!bytes.IsEmpty && Closing == CloseCode.None)
        {
            FrameReader.Result result = reader.Read(ref bytes, out PooledBuffer body);
            if (result == FrameReader.Result.Frame)
                owner.Post(this, LinkNews.Frame, lane, body);
            else if (result == FrameReader.Result.BadLength)
                Closing = CloseCode.BadFrame;
            else if (result == FrameReader.Result.Hello)
                OnHello(reader.Hello, ownHello);
        }
    }

    private void OnHello(ReadOnlySpan<byte> hello, byte[] own)
    {
        Closing = Hello.Check(hello, own);
        if (peer == options.Self || !IsExpected)
            Closing = CloseCode.WrongMember;
        (Incarnation, _hasHello) = (Hello.Incarnation(hello), true);
        if (Closing == CloseCode.None)
            owner.Post(this, LinkNews.Hello);
    }
}
