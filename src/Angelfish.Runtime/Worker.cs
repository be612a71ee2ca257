namespace Angelfish.Runtime;

/// <summary>A thread for work that may block or allocate, and so must stay off the loops. It runs once after each wake.</summary>
internal sealed class Worker : IDisposable
{
    private readonly Doorbell _doorbell = new();
    private readonly Thread _thread;
    private volatile bool _isStopping;

    public Worker(string name, Action work, Action<Exception> onFailure)
    {
        _thread = new Thread(() => Run(work, onFailure)) { Name = name, IsBackground = true };
        _thread.Start();
    }

    public void Wake() => _doorbell.Ring();

    /// <summary>Waits for the work to run one last time.</summary>
    public void Dispose()
    {
        _isStopping = true;
        Wake();
        _thread.Join();
        _doorbell.Dispose();
    }

    private void Run(Action work, Action<Exception> onFailure)
    {
        try
        {
            for (bool isLast = false; !isLast;)
            {
                _doorbell.Wait();
                isLast = _isStopping;
                work();
            }
        }
        catch (Exception failure)
        {
            onFailure(failure);
        }
    }
}
