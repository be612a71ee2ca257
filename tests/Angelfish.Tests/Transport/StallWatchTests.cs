using Angelfish.Runtime;
using Angelfish.Transport.Ngtcp2;

namespace Angelfish.Tests;

/// <summary>When a link is given up, on a clock of our own. The timeout is 2 s.</summary>
public class StallWatchTests
{
    private StallWatch _watch = new(TimeSpan.FromSeconds(2), TimeSpan.Zero);
    private ConnectionState _state;
    private TimeSpan _now;

    [Fact]
    public void A_stuck_payload_counts_while_votes_pass()
    {
        _state.Sent[1] = 1400;
        Pass(3, isHeard: true, () => _state.Acknowledged[0] = ++_state.Sent[0]);
        Assert.Equal((TimeSpan.FromSeconds(2), TimeSpan.FromSeconds(4)), (_watch.DoubtfulAt, _watch.HopelessAt));
    }

    [Fact]
    public void A_trickle_of_acknowledgements_is_progress()
    {
        _state.Sent[1] = 1 << 20;
        for (int step = 0; step < 20; step++)
        {
            Pass(1, isHeard: true);
            Assert.True(_watch.DoubtfulAt > _now);
            _state.Acknowledged[1]++;
        }
    }

    [Fact]
    public void Silence_raises_doubt_but_never_ends_the_link_nor_does_the_first_packet_after_it()
    {
        _state.Sent[0] = 100;
        Pass(8, isHeard: false);
        Assert.Equal((TimeSpan.FromSeconds(2), Clock.Never), (_watch.DoubtfulAt, _watch.HopelessAt));
        Pass(3, isHeard: true);
        Assert.InRange(_watch.HopelessAt.TotalSeconds, 12, 12.5);
    }

    [Fact]
    public void A_link_with_nothing_to_send_is_in_doubt_when_keep_alives_stop()
    {
        Pass(10, isHeard: true);
        Pass(5, isHeard: false);
        Assert.Equal(TimeSpan.FromSeconds(12), _watch.DoubtfulAt);
    }

    private void Pass(int seconds, bool isHeard, Action eachTurn = null)
    {
        for (int turn = 0; turn < 4 * seconds; turn++)
        {
            _now += TimeSpan.FromMilliseconds(250);
            _state.PacketsReceived += isHeard ? 1 : 0;
            eachTurn?.Invoke();
            _watch.Observe(_state, _now);
        }
    }
}
