namespace Angelfish.Runtime;

/// <summary>A lock for a few instructions. The framework's locks allocate when they are first contended.</summary>
internal sealed class SpinGate
{
    private int _taken;

    public Scope Enter()
    {
        while (Interlocked.Exchange(ref _taken, 1) != 0)
            Thread.Yield();
        return new Scope(this);
    }

    public readonly ref struct Scope(SpinGate gate)
    {
        public void Dispose() => Volatile.Write(ref gate._taken, 0);
    }
}
