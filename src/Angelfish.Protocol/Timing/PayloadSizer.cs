namespace Angelfish.Protocol;

/// <summary>
/// Sizes payloads under overload, so that a broadcast takes at most a quarter of the timeout longer than the
/// network's own delay, which is taken to be the fastest broadcast seen. Between near peers even that one may have been
/// slowed by the load, so the delay is taken to be nothing until the smallest payloads show otherwise.
/// </summary>
internal sealed class PayloadSizer(TimeSpan timeout, int maxBytes)
{
    private readonly int _minBytes = Math.Min(maxBytes, 64 * 1024);
    private TimeSpan _fastest = timeout / 2;
    private bool _hasShownDelay;

    public int TargetBytes { get; private set; } = Math.Min(maxBytes, 256 * 1024);

    public bool IsFull(int bytes) => bytes >= TargetBytes / 2;

    public void OnBroadcast(int bytes, TimeSpan duration, bool arePeersNear = false)
    {
        // A payload of the smallest size cannot be made faster: if it is slow, the network has become slower.
        bool showsDelay = TargetBytes == _minBytes && duration < timeout / 2;
        if (duration < _fastest || showsDelay)
            _fastest = duration;
        _hasShownDelay |= showsDelay;
        if (!IsFull(bytes))
            return;
        TimeSpan delay = arePeersNear && !_hasShownDelay ? duration : duration - _fastest;
        if (delay > timeout / 4)
            TargetBytes = Math.Max(_minBytes, TargetBytes / 4 * 3);
        else if (delay < timeout / 6)
            TargetBytes = Math.Min(maxBytes, TargetBytes + (TargetBytes / 4));
    }
}
