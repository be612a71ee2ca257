namespace Angelfish.Runtime;

/// <summary>One job of a validator. All its code runs on one loop.</summary>
internal interface IRole
{
    /// <summary>Does the work that is ready, and returns when it next has some without being woken.</summary>
    TimeSpan Run(TimeSpan now);
}

internal interface IWatcher
{
    void OnReady(Readiness readiness);
}

/// <summary>A thread that runs its roles in turn and sleeps in epoll when none has work.</summary>
internal sealed class EventLoop : IWatcher, IDisposable
{
    private const int ReservedDescriptors = 4096;

    /// <summary>Roles that feed each other get this many passes before the sockets are looked at again.</summary>
    private const int PassesPerTurn = 4;

    private static readonly TimeSpan LongestSleep = TimeSpan.FromSeconds(1);

    [ThreadStatic]
    private static EventLoop? _current;

    private readonly int _poll = Os.Check(Os.CreatePoll(), "create an epoll instance");
    private readonly Doorbell _doorbell = new();
    private readonly List<IRole> _roles = [];
    private readonly PollEvent[] _events = new PollEvent[64];
    private readonly Thread _thread;
    private readonly int? _core;
    private readonly bool _spins;
    private readonly Action<Exception> _onFailure;
    private IWatcher?[] _watchers = new IWatcher?[ReservedDescriptors];
    private int _hasWork;
    private int _isSleeping;
    private long _allocatedBytes;
    private long _busyTicks;
    private TimeSpan? _busySince;
    private volatile int _cpuClock;
    private volatile bool _isStopping;
    private volatile Pause? _pause;

    public EventLoop(string name, int? core, bool spins, Action<Exception> onFailure)
    {
        (_core, _spins, _onFailure) = (core, spins, onFailure);
        _thread = new Thread(RunThread) { Name = name, IsBackground = true };
        Watch(_doorbell.Descriptor, this, Readiness.Readable);
    }

    /// <summary>Managed bytes that this loop's thread has allocated. Any thread may read it.</summary>
    public long AllocatedBytes => Volatile.Read(ref _allocatedBytes);

    /// <summary>How long it has had work, also while it waited for its core. Any thread may read it.</summary>
    public TimeSpan BusyTime => new(Volatile.Read(ref _busyTicks));

    /// <summary>While it runs. Any thread may read it.</summary>
    public TimeSpan CpuTime => new(_cpuClock == 0 ? 0 : Math.Max(0, Os.Nanoseconds(_cpuClock)) / TimeSpan.NanosecondsPerTick);

    public int? Core => _core;

    public void Add(IRole role) => _roles.Add(role);

    public void Start() => _thread.Start();

    public void Watch(int descriptor, IWatcher watcher, Readiness readiness)
    {
        if (descriptor >= _watchers.Length)
            Array.Resize(ref _watchers, 2 * descriptor);
        Os.Check(Os.Watch(_poll, descriptor, descriptor, readiness, known: _watchers[descriptor] is not null), "watch a socket");
        _watchers[descriptor] = watcher;
    }

    public void Forget(int descriptor)
    {
        Os.Check(Os.Forget(_poll, descriptor), "stop watching a socket");
        _watchers[descriptor] = null;
    }

    /// <summary>Makes the roles run again. Any thread may call it; it costs a system call only if the loop sleeps.</summary>
    public void Wake()
    {
        if (_current == this)
        {
            _hasWork = 1;
            return;
        }
        Interlocked.Exchange(ref _hasWork, 1);
        if (Interlocked.Exchange(ref _isSleeping, 0) == 1)
            _doorbell.Ring();
    }

    /// <summary>
    /// Holds the loop between two turns, or before its first, until the result is disposed of. The caller may then use its roles.
    /// </summary>
    public IDisposable Hold()
    {
        var pause = new Pause();
        _pause = pause;
        Wake();
        while (_thread.IsAlive && !pause.Reached.Task.Wait(TimeSpan.FromMilliseconds(100)))
            continue;
        return pause;
    }

    public void Stop()
    {
        _isStopping = true;
        Wake();
        if (_thread.IsAlive)
            _thread.Join();
    }

    public void Dispose()
    {
        Stop();
        _doorbell.Dispose();
        _ = Os.Close(_poll);
    }

    void IWatcher.OnReady(Readiness readiness) => _doorbell.Wait();

    private void RunThread()
    {
        (_current, _cpuClock) = (this, Os.ThreadCpuClock());
        try
        {
            if (_core is int core && Os.PinThread(core) < 0)
            {
                throw new IOException($"core {core} does not exist or is not allowed to this process; choose others with " +
                    $"--cores{(new Processors().AllowedList is string allowed ? $", from {allowed}" : "")}");
            }

            LogLine.PrepareThread();
            WaitIfHeld();
            while (!_isStopping)
            {
                TimeSpan deadline = RunRoles();
                deadline = WaitIfHeld() ? TimeSpan.Zero : deadline;
                Volatile.Write(ref _allocatedBytes, GC.GetAllocatedBytesForCurrentThread());
                Poll(deadline);
            }
        }
        catch (Exception failure)
        {
            _onFailure(failure);
        }
    }

    private bool WaitIfHeld()
    {
        if (_pause is not Pause pause)
            return false;
        _pause = null;
        pause.Reached.SetResult();
        pause.Over.Task.Wait();
        return true;
    }

    private TimeSpan RunRoles()
    {
        TimeSpan deadline;
        int pass = 0;
        do
        {
            Interlocked.Exchange(ref _hasWork, 0);
            deadline = Clock.Never;
            foreach (IRole role in _roles)
                deadline = Clock.Earlier(deadline, role.Run(Clock.Now));
        }
        while (++pass < PassesPerTurn && Volatile.Read(ref _hasWork) != 0);
        return deadline;
    }

    private void Poll(TimeSpan deadline)
    {
        TimeSpan now = Clock.Now;
        Volatile.Write(ref _busyTicks, _busyTicks + (now - (_busySince ?? now)).Ticks);
        TimeSpan wait = _spins ? TimeSpan.Zero : Clock.Earlier(deadline - now, LongestSleep);
        if (wait > TimeSpan.Zero)
            Interlocked.Exchange(ref _isSleeping, 1);
        if (wait < TimeSpan.Zero || Volatile.Read(ref _hasWork) != 0 || _isStopping)
            wait = TimeSpan.Zero;
        int count = Os.Check(Os.Wait(_poll, _events, _events.Length, wait.Ticks * TimeSpan.NanosecondsPerTick), "poll");
        Volatile.Write(ref _isSleeping, 0);
        now = wait > TimeSpan.Zero ? Clock.Now : now;
        _busySince = count > 0 || deadline <= now || Volatile.Read(ref _hasWork) != 0 ? now : null;
        foreach (PollEvent ready in _events.AsSpan(0, count))
            _watchers[ready.Token]?.OnReady(ready.Readiness);
    }

    private sealed class Pause : IDisposable
    {
        public TaskCompletionSource Reached { get; } = new();

        public TaskCompletionSource Over { get; } = new();

        public void Dispose() => Over.SetResult();
    }
}
