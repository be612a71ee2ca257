using System.Numerics;

namespace Angelfish.Protocol;

/// <summary>A queue whose items can be read and changed in place.</summary>
internal sealed class Deque<T>(int capacity)
{
    private T[] _items = new T[BitOperations.RoundUpToPowerOf2((uint)Math.Max(1, capacity))];
    private int _first;

    public int Count { get; private set; }

    public ref T this[int index]
    {
        get
        {
            ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)index, (uint)Count);
            return ref _items[(_first + index) & (_items.Length - 1)];
        }
    }

    public void Add(in T item)
    {
        if (Count == _items.Length)
        {
            var items = new T[2 * Count];
            for (int i = 0; i < Count; i++)
                items[i] = this[i];
            (_items, _first) = (items, 0);
        }
        _items[(_first + Count++) & (_items.Length - 1)] = item;
    }

    /// <summary>Quick near the end.</summary>
    public void Insert(int index, in T item)
    {
        Add(item);
        for (int i = Count - 1; i > index; i--)
            this[i] = this[i - 1];
        this[index] = item;
    }

    /// <summary>Quick near either end.</summary>
    public void RemoveAt(int index)
    {
        if (index < Count / 2)
        {
            for (int i = index; i > 0; i--)
                this[i] = this[i - 1];
            TakeFirst();
            return;
        }
        for (int i = index; i < Count - 1; i++)
            this[i] = this[i + 1];
        Count--;
    }

    public T TakeFirst()
    {
        T item = this[0];
        _first = (_first + 1) & (_items.Length - 1);
        Count--;
        return item;
    }
}
