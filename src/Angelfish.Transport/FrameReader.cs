using System.Buffers.Binary;
using Angelfish.Runtime;

namespace Angelfish.Transport;

/// <summary>Cuts the bytes of one stream into its hello and its frames.</summary>
internal sealed class FrameReader(BufferPool pool, int maxBodyBytes)
{
    private readonly byte[] _hello = new byte[Transport.Hello.Size];
    private readonly byte[] _prefix = new byte[Frame.PrefixBytes];
    private PooledBuffer _body;
    private bool _hasHello;
    private int _filled;

    public enum Result
    {
        NeedsMore,
        Hello,
        Frame,
        BadLength,
    }

    public ReadOnlySpan<byte> Hello => _hello;

    public int MaxBodyBytes { get; set; } = maxBodyBytes;

    public bool IsInFrame => !_body.IsNone;

    /// <summary>Takes bytes up to the end of the next item. A frame's body then belongs to the caller.</summary>
    public Result Read(ref ReadOnlySpan<byte> input, out PooledBuffer body)
    {
        body = default;
        if (!_hasHello)
        {
            _hasHello = Fill(_hello, ref input);
            return _hasHello ? Result.Hello : Result.NeedsMore;
        }
        if (_body.IsNone)
        {
            if (!Fill(_prefix, ref input))
                return Result.NeedsMore;
            int length = BinaryPrimitives.ReadInt32LittleEndian(_prefix);
            if (length < 1 || length > MaxBodyBytes)
                return Result.BadLength;
            _body = pool.Rent(length);
        }
        if (!Fill(_body.Span, ref input))
            return Result.NeedsMore;
        (body, _body) = (_body, default);
        return Result.Frame;
    }

    public void Reset()
    {
        _body.Release();
        (_body, _hasHello, _filled) = (default, false, 0);
    }

    private bool Fill(Span<byte> item, ref ReadOnlySpan<byte> input)
    {
        if (!Streams.Fill(item, ref _filled, ref input))
            return false;
        _filled = 0;
        return true;
    }
}
