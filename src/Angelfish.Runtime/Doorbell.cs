namespace Angelfish.Runtime;

/// <summary>Wakes one thread from another. Unlike the framework's events it never allocates, and epoll can wait on it.</summary>
internal sealed class Doorbell : IDisposable
{
    public int Descriptor { get; } = Os.Check(Os.CreateDoorbell(), "create an eventfd");

    public void Ring() => Os.Check(Os.RingDoorbell(Descriptor), "wake a thread");

    /// <summary>Returns once the bell has rung since the last wait.</summary>
    public void Wait() => Os.Check(Os.WaitForDoorbell(Descriptor), "wait on an eventfd");

    public void Dispose() => _ = Os.Close(Descriptor);
}
