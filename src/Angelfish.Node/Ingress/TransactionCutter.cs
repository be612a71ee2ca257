using System.Buffers.Binary;

namespace Angelfish.Node;

/// <summary>
/// Cuts one client's bytes into runs of whole transactions, and keeps the one that is cut off by the end of a read. That
/// one takes memory as its bytes come, not as its length says.
/// </summary>
internal sealed class TransactionCutter(BufferPool pool)
{
    private const int LeastBytes = 4000;
    private const int SmallBytes = 128 * 1024;

    private readonly byte[] _prefix = new byte[ClientWire.LengthBytes];
    private PooledBuffer _partial;
    private int _filled;
    private int _length;

    /// <summary>Why the stream cannot go on, once a length is not legal.</summary>
    public string? Problem { get; private set; }

    /// <summary>Whether a length of zero is a probe at this point. Any transaction ends that.</summary>
    public bool TakesProbes { get; set; }

    public bool IsProbed { get; set; }

    public int HeldBytes => _filled;

    public bool IsMidTransaction => _filled > 0;

    /// <summary>How many bytes the transaction that is cut off still lacks, if its length is known.</summary>
    public int Missing => _partial.IsNone ? 0 : _length - _filled;

    /// <summary>
    /// Takes bytes until it has a run, which then belongs to the caller. Fails when it needs more, or has a problem.
    /// </summary>
    public bool TryCut(ref ReadOnlySpan<byte> input, out PooledBuffer run, out int count)
    {
        do
        {
            if (TryCutRun(ref input, out run, out count))
            {
                TakesProbes = false;
                return true;
            }
        }
        while (Problem is null && !input.IsEmpty);
        return false;
    }

    public void Reset()
    {
        _partial.Release();
        (_partial, _filled, Problem, IsProbed) = (default, 0, null, false);
    }

    private bool TryCutRun(ref ReadOnlySpan<byte> input, out PooledBuffer run, out int count)
    {
        (run, count) = (default, 0);
        if (_filled == 0 && ClientWire.MeasureTransactions(input, out count) is > 0 and int length)
        {
            run = pool.Copy(input[..length]);
            input = input[length..];
            return true;
        }
        if (_partial.IsNone && !(Fill(_prefix, ref input) && TryStartPartial()))
            return false;
        Reserve(Math.Min(_length, _filled + input.Length));
        Fill(_partial.Span, ref input);
        if (_filled < _length)
            return false;
        (run, count, _partial, _filled) = (_partial, 1, default, 0);
        return true;
    }

    private bool TryStartPartial()
    {
        uint length = BinaryPrimitives.ReadUInt32BigEndian(_prefix);
        if (length == 0 && TakesProbes)
        {
            (_filled, IsProbed) = (0, true);
            return false;
        }

        Problem = ClientWire.CheckLength(length);
        if (Problem is not null)
            return false;
        _length = ClientWire.LengthBytes + (int)length;
        _partial = pool.Rent(Math.Min(_length, LeastBytes));
        _prefix.CopyTo(_partial.Span);
        return true;
    }

    /// <summary>It doubles while it is small, and then grows to its whole length.</summary>
    private void Reserve(int bytes)
    {
        if (bytes <= _partial.Length)
            return;
        PooledBuffer larger = pool.Rent(bytes > SmallBytes ? _length : Math.Clamp(2 * _partial.Length, bytes, _length));
        _partial.Span[.._filled].CopyTo(larger.Span);
        _partial.Release();
        _partial = larger;
    }

    private bool Fill(Span<byte> target, ref ReadOnlySpan<byte> input) => Streams.Fill(target, ref _filled, ref input);
}
