namespace Angelfish.Runtime;

/// <summary>A value too wide to be written at once, which one thread sets and any may read whole.</summary>
internal sealed class Published<T>
    where T : struct
{
    private readonly SpinGate _gate = new();

    public T Value
    {
        get
        {
            using (_gate.Enter())
                return field;
        }

        set
        {
            using (_gate.Enter())
                field = value;
        }
    }
}
