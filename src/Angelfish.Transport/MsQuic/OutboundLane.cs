using Angelfish.Runtime;

namespace Angelfish.Transport.MsQuic;

/// <summary>The frames on their way from the loop into one stream. The loop's side neither blocks nor allocates.</summary>
internal sealed class OutboundLane(int maxFrames, long maxBytes) : IDisposable
{
    /// <summary>Small frames share a write, and a large one is cut so that the control stream gets its turn.</summary>
    private const int WriteBytes = 128 * 1024;

    private readonly Mailbox<PooledBuffer> _frames = new(maxFrames, () => { });
    private readonly SemaphoreSlim _news = new(0);
    private long _bytes;

    public long Bytes => Volatile.Read(ref _bytes);

    /// <summary>From the loop. <see cref="Nudge"/> must follow.</summary>
    public bool TryAdd(PooledBuffer frame)
    {
        if (_frames.Count == maxFrames || Bytes + frame.Length > maxBytes)
            return false;
        Interlocked.Add(ref _bytes, frame.Length);
        _frames.Post(frame.Share());
        return true;
    }

    /// <summary>Wakes the writer. That may allocate, so it is not for the loop.</summary>
    public void Nudge()
    {
        if (_frames.Count > 0 && _news.CurrentCount == 0)
            _news.Release();
    }

    public async Task WriteAsync(Stream stream, byte[] hello, CancellationToken cancel)
    {
        await stream.WriteAsync(hello, CancellationToken.None);
        var batch = new byte[WriteBytes];
        (PooledBuffer frame, int taken) = (default, 0);
        try
        {
            while (true)
            {
                int length = 0;
                while (length < batch.Length && (!frame.IsNone || _frames.TryTake(out frame)))
                {
                    int count = Math.Min(frame.Length - taken, batch.Length - length);
                    frame.Span.Slice(taken, count).CopyTo(batch.AsSpan(length));
                    (length, taken) = (length + count, taken + count);
                    if (taken < frame.Length)
                        continue;
                    Interlocked.Add(ref _bytes, -frame.Length);
                    frame.Release();
                    (frame, taken) = (default, 0);
                }

                // Cancelling a write would reset the stream before the connection's close says why.
                if (length > 0)
                    await stream.WriteAsync(batch.AsMemory(0, length), CancellationToken.None);
                else
                    await _news.WaitAsync(cancel);
            }
        }
        finally
        {
            frame.Release();
        }
    }

    /// <summary>Once the writer has ended, and the loop adds no more.</summary>
    public void Dispose()
    {
        while (_frames.TryTake(out PooledBuffer frame))
            frame.Release();
    }
}
