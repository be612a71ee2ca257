namespace Angelfish.Protocol;

/// <summary>
/// Sizes payloads under overload, so that a broadcast takes at most a quarter of the timeout longer than the
/// network's own delay, which is taken to be the fastest broadcast seen. Between near peers it is an eighth: there, larger
/// payloads gain nothing, and the slowest members fall behind.
/// </summary>
internal sealed class PayloadSizer(TimeSpan timeout, int maxBytes)
{
    private readonly int _minBytes = Math.Min(maxBytes, 64 * 1024);
    private TimeSpan _fastest = timeout / 2;

    public int TargetBytes { get; private set; } = Math.Min(maxBytes, 256 * 1024);

    public void OnBroadcast(int bytes, TimeSpan duration, bool arePeersNear = false)
    {
        // A payload of the smallest size cannot be made faster: if it is slow, the network has become slower.
        if (duration < _fastest || (TargetBytes == _minBytes && duration < timeout / 2))
            _fastest = duration;
        if (bytes < TargetBytes / 2)
            return;
        TimeSpan delay = (duration - _fastest) * (arePeersNear ? 2 : 1);
        if (delay > timeout / 4)
            TargetBytes = Math.Max(_minBytes, TargetBytes / 4 * 3);
        else if (delay < timeout / 6)
            TargetBytes = Math.Min(maxBytes, TargetBytes + (TargetBytes / 4));
    }
}
