using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

public class DialWindowTests
{
    private readonly DialWindow _window = new();
    private int _nextPeer;

    [Fact]
    public void Peers_that_never_answer_hold_their_places_only_briefly()
    {
        Assert.Equal(DialWindow.Widest, Fill(TimeSpan.Zero));
        Assert.Equal(DialWindow.LongestHold, _window.OpensAt(TimeSpan.Zero));
        Assert.Equal(DialWindow.Widest, Fill(DialWindow.LongestHold));
        _window.OnFailed(_nextPeer - 1, wasTooSlow: false);
        Assert.Equal(1, Fill(DialWindow.LongestHold));
    }

    [Fact]
    public void Handshakes_that_run_out_of_time_narrow_it_but_never_close_it_and_links_widen_it()
    {
        int started = Fill(TimeSpan.Zero);
        for (int peer = 0; peer < started; peer++)
            _window.OnFailed(peer, wasTooSlow: true);
        Assert.Equal(DialWindow.Narrowest, Fill(TimeSpan.Zero));
        _window.OnLinked(_nextPeer - 1);
        Assert.Equal(2, Fill(TimeSpan.Zero));
    }

    private int Fill(TimeSpan now)
    {
        int first = _nextPeer;
        while (_window.OpensAt(now) <= now)
            _window.OnStarted(_nextPeer++, now);
        return _nextPeer - first;
    }
}
