namespace Angelfish.Protocol;

/// <summary>
/// Chooses the window for which we approve. That is the present one, unless windows pass within a timeout: an approval from far
/// away would then always come too late. So we aim at every second window, then at every fourth, and so on. Members with
/// different strides still meet, at the multiples of the longest.
/// </summary>
internal struct ApprovalAim
{
    /// <summary>This bounds how long an approval outlasts its withdrawal.</summary>
    public const int LongestStride = 64;

    private const int TimeoutsUntilOverdue = 4;

    private long _window;
    private int _stride;
    private TimeSpan _chosenAt;

    public long Choose(long present, TimeSpan now, TimeSpan timeout)
    {
        TimeSpan age = now - _chosenAt;
        if (_stride == 0 || (present < _window && age > TimeoutsUntilOverdue * timeout))
            _stride = 1;
        else if (present <= _window)
            return _window;
        else if (age < timeout)
            _stride = Math.Min(2 * _stride, LongestStride);
        (_window, _chosenAt) = ((present + _stride - 1) / _stride * _stride, now);
        return _window;
    }
}
