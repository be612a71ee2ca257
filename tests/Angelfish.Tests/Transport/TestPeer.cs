using System.Collections.Concurrent;
using System.Text;
using Angelfish.Runtime;
using Angelfish.Transport;

namespace Angelfish.Tests;

/// <summary>A transport on a loop of its own, which notes all that happens to it.</summary>
internal sealed class TestPeer : IRole, ILinkListener, IDisposable
{
    private readonly ConcurrentQueue<Action> _actions = new();
    private readonly MemoryStream _log = new();
    private readonly BufferPool _pool = new();
    private readonly Logger _logger;
    private readonly EventLoop _loop;
    private readonly EventLoop[] _loops;
    private readonly ITransport[] _transports;
    private int _other;
    private Exception _failure;
    private bool _isDisposed;

    /// <param name="loops">With more than one, the first answers handshakes and the last runs the link.</param>
    public TestPeer(TransportOptions options, LogLevel least = LogLevel.Info, int loops = 1)
    {
        _other = 1 - options.Self;
        _logger = new Logger(_log, least);
        _loops = [.. Enumerable.Range(0, loops).Select(_ => new EventLoop("peer", null, false, failure => _failure = failure))];
        _transports = Transports.Create(options, [.. _loops.Select(loop => new LinkLoop(loop, this))], _pool, _logger);
        (_loop, Transport) = (_loops[^1], _transports[^1]);
        foreach (var (loop, transport) in _loops.Zip(_transports))
        {
            loop.Add(loop == _loop ? this : transport);
            loop.Start();
        }
    }

    public ITransport Transport { get; }

    public ConcurrentQueue<(Lane Lane, Digest Body)> Received { get; } = new();

    public bool IsLinked { get; private set; }

    public int LinksMade { get; private set; }

    public string Log => Encoding.UTF8.GetString(_log.ToArray()) + _failure;

    public long AllocatedBytes => _loops.Sum(loop => loop.AllocatedBytes);

    /// <summary>When both dial at once, the first link may give way to the other.</summary>
    public static async Task Settled(TestPeer first, TestPeer second)
    {
        int links;
        do
        {
            await Wait.Until(() => first.IsLinked && second.IsLinked, () => first.Log + second.Log);
            links = first.LinksMade + second.LinksMade;
            await Task.Delay(700);
        }
        while (links != first.LinksMade + second.LinksMade || !first.IsLinked || !second.IsLinked);
    }

    /// <summary>Frames are lost with their link, so it sends until one more has come each way.</summary>
    public static async Task<TimeSpan> PayloadsPass(TestPeer first, TestPeer second, TimeSpan limit)
    {
        (TimeSpan start, int atFirst, int atSecond) = (Clock.Now, first.Received.Count, second.Received.Count);
        for (; first.Received.Count == atFirst || second.Received.Count == atSecond; await Task.Delay(100))
        {
            Assert.True(Clock.Now - start < limit, first.Log + second.Log);
            first.Send((Lane.Bulk, new byte[20_000]));
            second.Send((Lane.Bulk, new byte[20_000]));
        }
        return Clock.Now - start;
    }

    /// <summary>
    /// The just-in-time compiler can allocate on a loop that takes a rare path for the first time, so one of a few tries must
    /// be clean. What the events themselves allocate shows in every try.
    /// </summary>
    public async Task AssertAllocatesNothingIn(Func<Task> events)
    {
        List<long> allocated = [];
        while (allocated.Count < 5 && !allocated.Contains(0))
        {
            long before = AllocatedBytes;
            await events();
            allocated.Add(AllocatedBytes - before);
        }
        Assert.Contains(0, allocated);
    }

    /// <summary>As a validator does it: while all loops are held, and after the frames that it has been given.</summary>
    public async Task<bool> Change(TransportOptions options, int other, byte[] notice = null)
    {
        await Ask(() => true);
        IDisposable[] holds = [.. _loops.Select(loop => loop.Hold())];
        PooledBuffer frame = notice is null ? default : Frame.Copy(_pool, notice);
        bool hasChanged = Transport.TryChange(options, frame);
        _other = hasChanged ? other : _other;
        frame.Release();
        Array.ForEach(holds, hold => hold.Dispose());
        return hasChanged;
    }

    public void Do(Action action)
    {
        _actions.Enqueue(action);
        _loop.Wake();
    }

    public Task<T> Ask<T>(Func<T> question)
    {
        var answer = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        Do(() => answer.SetResult(question()));
        return answer.Task.WaitAsync(Wait.Limit);
    }

    /// <summary>Sends all in one turn of the loop. The pool then hands the same memory to later frames.</summary>
    public void Send(params (Lane Lane, byte[] Body)[] frames) => Do(() =>
    {
        foreach (var (lane, body) in frames)
        {
            var frame = Frame.Copy(_pool, body);
            Transport.Send(_other, lane, frame);
            frame.Release();
        }
    });

    public TimeSpan Run(TimeSpan now)
    {
        while (_actions.TryDequeue(out var action))
            action();
        return Transport.Run(Clock.Now);
    }

    public void OnLinkUp(int peer) => (IsLinked, LinksMade) = (true, LinksMade + 1);

    public void OnLinkDown(int peer) => IsLinked = false;

    public void OnFrame(int peer, Lane lane, PooledBuffer body)
    {
        Assert.Equal(_other, peer);
        Received.Enqueue((lane, Digest.Of(body.Span)));
        body.Release();
    }

    public void Dispose()
    {
        if (_isDisposed)
            return;
        _isDisposed = true;
        Array.ForEach(_loops, loop => loop.Stop());
        Array.ForEach(_transports, transport => transport.Dispose());
        Array.ForEach(_loops, loop => loop.Dispose());
        _logger.Dispose();
        _pool.Dispose();
        Assert.Null(_failure);
        Assert.Equal(0, _pool.Rented);
    }
}
