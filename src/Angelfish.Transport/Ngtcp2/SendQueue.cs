using Angelfish.Runtime;

namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// The frames of one stream that the peer has not acknowledged. ngtcp2 copies nothing and retransmits from these very
/// bytes, so a frame is held until its last byte is acknowledged.
/// </summary>
/// <param name="maxFrames">A power of two.</param>
internal sealed class SendQueue(int maxFrames, long maxBytes)
{
    private readonly PooledBuffer[] _frames = new PooledBuffer[maxFrames];
    private Cursor _unacknowledged;
    private Cursor _unsent;
    private Cursor _end;

    /// <summary>The stream offset at which the last frame ends.</summary>
    public long End => _end.Offset;

    public long Bytes => _end.Offset - _unacknowledged.Offset;

    public long MaxBytes { get; set; } = maxBytes;

    public bool TryAdd(PooledBuffer frame)
    {
        if (_end.Frame - _unacknowledged.Frame == maxFrames || Bytes + frame.Length > MaxBytes)
            return false;
        _frames[_end.Frame & (maxFrames - 1)] = frame.Share();
        _end = After(_end);
        return true;
    }

    /// <summary>Describes the stream from offset <paramref name="sent"/> on, and returns the number of pieces.</summary>
    public int Unsent(long sent, Span<NativeBytes> pieces)
    {
        SkipSent(sent);
        int count = 0;
        for (Cursor at = _unsent; at != _end && count < pieces.Length; at = After(at))
        {
            int skipped = (int)Math.Max(0, sent - at.Offset);
            pieces[count++] = new NativeBytes(FrameAt(at).Address + skipped, FrameAt(at).Length - skipped);
        }
        return count;
    }

    public void ReleaseUpTo(long acknowledged)
    {
        SkipSent(acknowledged);
        while (_unacknowledged != _end && After(_unacknowledged).Offset <= acknowledged)
        {
            PooledBuffer frame = FrameAt(_unacknowledged);
            _unacknowledged = After(_unacknowledged);
            frame.Release();
        }

        // An empty queue starts over, so that it keeps to the part of the ring that is in the cache.
        if (_unacknowledged == _end)
            _unacknowledged = _unsent = _end = _end with { Frame = 0 };
    }

    public void Reset()
    {
        ReleaseUpTo(long.MaxValue);
        _unacknowledged = _unsent = _end = default;
    }

    private void SkipSent(long sent)
    {
        while (_unsent != _end && After(_unsent).Offset <= sent)
            _unsent = After(_unsent);
    }

    private PooledBuffer FrameAt(Cursor at) => _frames[at.Frame & (maxFrames - 1)];

    private Cursor After(Cursor at) => new(at.Frame + 1, at.Offset + FrameAt(at).Length);

    /// <summary>A frame's number, and the stream offset at which it starts.</summary>
    private readonly record struct Cursor(long Frame, long Offset);
}
