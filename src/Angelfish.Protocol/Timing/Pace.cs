namespace Angelfish.Protocol;

/// <summary>
/// How long things take among honest members. Every wait for a peer is a small multiple of one of these, so it grows with
/// distance and with load, and no minority can stretch it.
/// </summary>
internal sealed class Pace(Context context)
{
    /// <summary>A signature, a flush and a wake-up take about this long, however near the peers are.</summary>
    public static readonly TimeSpan Grain = TimeSpan.FromMilliseconds(1);

    private const int RoundsOfPatience = 16;
    private const int RoundsOfMemory = 16;

    private readonly Timings _roundTrips = new(context.Committee);
    private readonly Timings _turns = new(context.Committee);
    private readonly Timings _pushes = new(context.Committee);
    private (Round Round, ValidatorSet Linked, TimeSpan Until) _looked;
    private TimeSpan _longestRoundTrip;
    private TimeSpan _ownBroadcast;
    private TimeSpan _flush;
    private TimeSpan? _flushAskedAt;

    public TimeSpan RoundTrip => RoundTrips.Vouched;

    /// <summary>Of any linked peer, honest or not.</summary>
    public TimeSpan LongestRoundTrip
    {
        get
        {
            LookAtLinks();
            return _longestRoundTrip;
        }
    }

    /// <summary>From entering a round with transactions to order, to delivering its main leader.</summary>
    public TimeSpan Turn => _turns.Usual.AtLeast(LeastTurn);

    /// <summary>The same if nothing is late. An origin can draw out the turns of all leaders, but not this.</summary>
    public TimeSpan LeastTurn => (RoundTrip + Work + Pairing).AtLeast(Grain);

    /// <summary>How long a parcel may trail the header that lists it. Its way to us is the shorter one.</summary>
    public TimeSpan ParcelPatience => (LeastTurn / 4).AtLeast(Grain);

    /// <summary>How long a payload trails its header. It grows when our own links are what is full.</summary>
    public TimeSpan Push => _pushes.Vouched;

    /// <summary>
    /// What an honest peer needs between a header and its echo, distance apart: the payload, and a few flushes, which also
    /// show how busy the machine is. It is measured on nothing that waits for a late echo, so none can raise it.
    /// </summary>
    public TimeSpan Work => Push + (4 * _flush);

    /// <summary>How long our certificates of vertices have lately taken, with their queue.</summary>
    public TimeSpan Pairing { get; private set; }

    /// <summary>How long to go without progress before asking everybody. No minority can force that to happen often.</summary>
    public TimeSpan Patience => (RoundsOfPatience * Turn).AtMost(context.Settings.Timeout / 2);

    /// <summary>The same for a vertex of ours, whose broadcast may be slower than the rounds.</summary>
    public TimeSpan OwnPatience => Patience.AtLeast(3 * _ownBroadcast).AtMost(context.Settings.Timeout / 2);

    private Timings RoundTrips
    {
        get
        {
            LookAtLinks();
            return _roundTrips;
        }
    }

    /// <summary>What this many bytes take at the least rate at which a peer serves them.</summary>
    public static TimeSpan Transfer(long bytes) => TimeSpan.FromSeconds(bytes / Prices.ReadBytesPerSecond);

    public TimeSpan RoundTripTo(ValidatorId peer) => peer.Value < context.Committee.Size ? RoundTrips[peer] : RoundTrip;

    public TimeSpan PushOf(ValidatorId author) => _pushes[author];

    /// <summary>One turn that an outage has drawn out says little of the next.</summary>
    public void OnTurn(ValidatorId leader, TimeSpan duration) =>
        _turns.Add(leader, duration.AtMost(8 * Turn).AtMost(context.Settings.Timeout));

    public void OnPush(ValidatorId author, TimeSpan delay) => _pushes.Add(author, delay.AtMost(2 * context.Settings.Timeout));

    public void OnOwnBroadcast(TimeSpan duration) => _ownBroadcast = duration;

    /// <summary>A faulty author can fill the queue at will, so no more counts than a round's pairings take.</summary>
    public void OnPairing(TimeSpan duration) => Pairing += (duration.AtMost(context.Committee.Size * Grain) - Pairing) / 4;

    /// <summary>Payloads and pairings may stop coming, and what they showed must not stay in force.</summary>
    public void OnRound()
    {
        Pairing -= Pairing / RoundsOfMemory;
        foreach (ValidatorId author in context.Peers)
            _pushes[author] -= _pushes[author] / RoundsOfMemory;
    }

    public void OnFlushAwaited() => _flushAskedAt ??= context.Now;

    public void OnFlushed()
    {
        if (_flushAskedAt is TimeSpan askedAt)
            _flush += ((context.Now - askedAt).AtMost(context.Settings.Timeout / 4) - _flush) / 4;
        _flushAskedAt = null;
    }

    private void LookAtLinks()
    {
        if (_looked.Round == context.Round && _looked.Linked == context.Linked && context.Now < _looked.Until)
            return;
        (_looked, _longestRoundTrip) = ((context.Round, context.Linked, context.Now + (context.Settings.Timeout / 4)), default);
        foreach (ValidatorId peer in context.Peers)
        {
            TimeSpan roundTrip = context.Linked.Contains(peer) ? context.Host.RoundTrip(peer) : default;
            _longestRoundTrip = _longestRoundTrip.AtLeast(roundTrip);
            _roundTrips[peer] = roundTrip.AtMost(context.Settings.Timeout);
        }
    }
}
