namespace Angelfish.Transport.Ngtcp2;

/// <summary>
/// How many dials may start. If all members of a large committee dialled all at once, a slow machine would finish no handshake
/// in time, and they would all start again. A dial keeps its place only briefly, so dead or stalling peers hold up few others.
/// </summary>
internal sealed class DialWindow
{
    public const int Widest = 8;
    public const int Narrowest = 2;

    public static readonly TimeSpan LongestHold = TimeSpan.FromMilliseconds(500);

    private readonly List<(int Peer, TimeSpan Until)> _places = new(Widest);
    private int _width = Widest;

    /// <summary>When a dial may next start, unless one ends sooner.</summary>
    public TimeSpan OpensAt(TimeSpan now)
    {
        while (_places.Count > 0 && _places[0].Until <= now)
            _places.RemoveAt(0);
        return _places.Count < _width ? now : _places[^_width].Until;
    }

    public void OnStarted(int peer, TimeSpan now) => _places.Add((peer, now + LongestHold));

    public void OnLinked(int peer)
    {
        _width = Math.Min(Widest, _width + 1);
        Free(peer);
    }

    /// <param name="wasTooSlow">Whether the peer answered, and the handshake still ran out of time.</param>
    public void OnFailed(int peer, bool wasTooSlow)
    {
        _width = wasTooSlow ? Math.Max(Narrowest, _width / 2) : _width;
        Free(peer);
    }

    private void Free(int peer)
    {
        for (int i = _places.Count - 1; i >= 0; i--)
        {
            if (_places[i].Peer == peer)
                _places.RemoveAt(i);
        }
    }
}
