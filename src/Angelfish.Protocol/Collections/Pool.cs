namespace Angelfish.Protocol;

/// <summary>Objects made ahead and used again. It allocates only when more are in use than ever before.</summary>
internal sealed class Pool<T>(int reserved, Func<T> create)
{
    private readonly Stack<T> _free = new(Enumerable.Range(0, reserved).Select(_ => create()));

    public T Rent() => _free.TryPop(out T? item) ? item : create();

    public void Return(T item) => _free.Push(item);
}
